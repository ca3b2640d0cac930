"""Add to the built site what it offers for download: ``python -m tools.downloads``.

These are the notebooks with their outputs, the package as a wheel, the figures, the coursework,
and the source if the book has no public address.
"""

from __future__ import annotations

import base64
import io
import os
import re
import shutil
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path

import nbformat
from nbformat import NotebookNode
from pathspec import GitIgnoreSpec
from PIL import Image

from psido_utils import __version__

from . import book, notebooks
from .cache import Cache, code_cells
from .markup import Index

SITE = book.ROOT / "_build" / "html"
WHEEL = f"downloads/psido_utils-{__version__}-py3-none-any.whl"
NOTEBOOKS = "downloads/psidonet-notebooks.zip"
FIGURES = "downloads/psidonet-figures.zip"
COURSEWORK = "downloads/psidonet-coursework.zip"
PDF = "downloads/psidonet.pdf"
SOURCE = "downloads/psidonet-source.zip"
# Named, so that whatever else lies in a checkout is not published.
SOURCE_PARTS = """.ci .github .gitignore CHANGELOG.md CITATION.cff LICENSE Makefile README.md
    _config.yml _toc.yml benchmarks book course coursework docs environment.yml lab notebooks
    psido_utils pyproject.toml tests tools"""
WITHHELD = ["/coursework/[0-9]-*.md"]  # These have solutions, and students read the site.
CREDIT = """\
# The figures of the ΨDONet book

They are under the licence CC BY 4.0: credit the book when you use one. For a figure of a measured
scan, also credit the source that its chapter names. A slider has one file for each position.
"""


def build_wheel(folder: Path) -> Path:
    """Build the package's wheel into ``folder``, without the network."""
    # From a copy, since an old build/ in the checkout would add files that are gone.
    with tempfile.TemporaryDirectory() as copy:
        shutil.copytree(book.ROOT / "psido_utils", Path(copy, "psido_utils"))
        for name in ("pyproject.toml", "README.md", "LICENSE"):
            shutil.copy(book.ROOT / name, copy)
        options = ["--quiet", "--no-deps", "--no-index", "--no-build-isolation"]
        command = [sys.executable, "-m", "pip", "wheel", *options, "--wheel-dir", str(folder), copy]
        subprocess.run(command, check=True)
    return folder / Path(WHEEL).name


def source_files() -> list[str]:
    """The project's files. We do not ask git, since an unpacked archive must build too."""
    ignored = (book.ROOT / ".gitignore").read_text("utf-8").splitlines()
    left_out = GitIgnoreSpec.from_lines([*ignored, *WITHHELD])
    parts = [book.ROOT / name for name in SOURCE_PARTS.split()]
    files = [path for part in parts for path in (part, *part.rglob("*")) if path.is_file()]
    names = (path.relative_to(book.ROOT).as_posix() for path in files)
    return sorted(name for name in names if not left_out.match_file(name))


def write_source(path: Path) -> None:
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name in source_files():
            archive.write(book.ROOT / name, f"psidonet/{name}")


def add_outputs(notebook: NotebookNode, executed: NotebookNode) -> None:
    """Give an exported notebook the outputs of the page that it came from."""
    _install, *cells = code_cells(notebook)
    for cell, source in zip(cells, code_cells(executed), strict=True):
        cell.update(outputs=source.outputs, execution_count=source.execution_count)


def pictures(cell: NotebookNode) -> Iterator[bytes]:
    """A cell's figure, or each frame of its slider, as PNG."""
    for output in cell.outputs:
        data = output.get("data", {})
        if "image/png" in data:
            yield base64.b64decode(data["image/png"])
        for frame in re.findall(r'data:image/webp;base64,([^"]+)', data.get("text/html", "")):
            converted = io.BytesIO()
            Image.open(io.BytesIO(base64.b64decode(frame))).save(converted, "png")
            yield converted.getvalue()


def write_figures(path: Path, executed: Mapping[book.Page, NotebookNode], index: Index) -> None:
    """An archive with a folder for each page, and a list of the captions."""
    captions = [CREDIT]
    with zipfile.ZipFile(path, "w") as archive:
        for page, notebook in executed.items():
            for cell in code_cells(notebook):
                name = cell.metadata.get("mystnb", {}).get("figure", {}).get("name")
                if not name or not (frames := list(pictures(cell))):
                    continue
                number = index.labels[name].number
                stem = f"{page.name}/{number}-{name.removeprefix('fig-')}"
                for position, frame in enumerate(frames, start=1):
                    suffix = f"-{position:02}" if len(frames) > 1 else ""
                    archive.writestr(f"{stem}{suffix}.png", frame)
                # Links to other notebooks lead nowhere from here, so only their text stays.
                caption = re.sub(r"\[([^][]*)\]\([^)]*\)", r"\1", index.captions[name])
                captions.append(f"**Fig. {number}** (`{stem}`) {caption}\n")
        archive.writestr("captions.md", "\n".join(captions))


def main() -> None:
    from coursework.build import write_handouts  # It loads nbgrader, which Sphinx does not need.

    exported, problems, index = notebooks.export(published=book.repository())
    if problems and not book.is_draft():
        raise SystemExit("\n".join(problems))
    cache, executed = Cache(), {}
    (SITE / "downloads").mkdir(exist_ok=True)
    wheel = build_wheel(SITE / "downloads")
    with zipfile.ZipFile(SITE / NOTEBOOKS, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write(wheel, f"notebooks/{wheel.name}", zipfile.ZIP_STORED)
        for page in filter(lambda page: page.has_notebook, book.pages()):
            if outputs := cache.outputs(page, even_stale=book.is_draft()):
                executed[page] = outputs
                add_outputs(exported[page.name], outputs)
            elif not book.is_draft():
                raise SystemExit(f"{page.name} is out of date: run `make book`")
            # The theme's download button leads here.
            path = SITE / "_sources" / "book" / f"{page.name}.ipynb"
            nbformat.write(exported[page.name], path)
            archive.write(path, f"notebooks/{path.name}")
    write_figures(SITE / FIGURES, executed, index)
    write_handouts(SITE / COURSEWORK)
    if not book.repository():
        write_source(SITE / SOURCE)
    if os.environ.get("PSIDO_PDF") != "1":
        print("For the book as one PDF, run `make pdf`. It needs Chromium.")


if __name__ == "__main__":
    main()
