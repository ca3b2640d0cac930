"""Write ``notebooks/`` from the chapters: ``python -m tools.notebooks``."""

from __future__ import annotations

import hashlib
import textwrap
from collections import Counter
from pathlib import Path

import jupytext
from nbformat import NotebookNode, v4

from . import book
from .markup import Converter, Index, anchor
from .references import References

INSTALL = Path(__file__).with_name("install_cell.py").read_text("utf-8").strip()
WITH_ADDRESS = """\
**To run this notebook,** start with the next cell. It installs the book's package if that is
missing, as it is on Colab, which takes a minute or two."""
WITHOUT_ADDRESS = f"""{WITH_ADDRESS} Type the package's source in the field:
`git+` and the repository's address, or a folder. Or leave the field empty, and upload the wheel
(`psido_utils-….whl`) from the front page of the book's site: Colab will ask for it, and in Jupyter
it goes beside this notebook."""
# pytest sets the variable, and its kernels inherit it, wherever and however it is started.
CHECK = """\
try:
{code}
except (Exception, SystemExit):
    import os

    if "PYTEST_CURRENT_TEST" in os.environ:
        raise  # The book's tests stop here. A reader goes on.
    print("These results differ from the text's, as they may after a change.")"""
HIDING_TAGS = {"hide-cell", "hide-input", "remove-cell", "remove-input"}
METADATA = {
    "kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"},
    "language_info": {"name": "python"},
    "colab": {"toc_visible": True},
}


def install_cell(repository: book.Repository | None) -> NotebookNode:
    """The first code cell of every notebook. Colab shows it as a form with one field."""
    source = repository.requirement if repository else ""
    code = INSTALL.replace('source = ""', f'source = "{source}"', 1)
    return v4.new_code_cell(code, metadata={"cellView": "form"})


def export(
    root: Path = book.ROOT, *, published: book.Repository | None = None
) -> tuple[dict[str, NotebookNode], list[str], Index]:
    """The notebooks by name, whatever could not be converted, and the labels.

    Those that we commit know only the address in ``_config.yml``, and have relative links. Those
    ``published`` at an address may be opened alone, so they link to each other on Colab.
    """
    references = References(root / "book" / "references.bib")
    repository = published or book.configured_repository(root)
    index = Index(references, repository, links_to_colab=published is not None)
    pages = book.pages(root)
    problems = [
        f"{page.path.name}: there is no such file" for page in pages if not page.path.exists()
    ]
    sources = {
        page: jupytext.reads(page.path.read_text("utf-8"), "md:myst")
        for page in pages
        if page.path.exists()
    }
    for page, source in sources.items():  # Only to learn the labels.
        _cells(source, Converter(page, index))

    notebooks = {}
    for page, source in sources.items():
        converter = Converter(page, index)
        cells = _cells(source, converter)
        if not page.has_notebook:
            continue
        advice = v4.new_markdown_cell(WITH_ADDRESS if repository else WITHOUT_ADDRESS)
        after_title = 1 if cells[0].cell_type == "markdown" else 0
        cells[after_title:after_title] = [advice, install_cell(repository)]
        if converter.cited:
            listing = index.references.listing(converter.cited)
            cells.append(v4.new_markdown_cell(f"## References\n\n{listing}"))
        _identify(cells)
        notebooks[page.name] = v4.new_notebook(cells=cells, metadata=METADATA)
        problems += [f"{page.path.name}: {text}" for text in dict.fromkeys(converter.problems)]
    return notebooks, problems, index


def _cells(source: NotebookNode, converter: Converter) -> list[NotebookNode]:
    cells = []
    for cell in source.cells:
        text = cell.source
        if cell.cell_type == "code":
            text, title = "", "Folded code"
            if figure := cell.metadata.get("mystnb", {}).get("figure"):
                label, caption = figure.get("name"), figure.get("caption", "")
                name = f"Fig. {converter.count('Fig.', label)}"
                converter.index.captions[label] = converter.inline(caption)
                text = f"{anchor(label)}**{name}** {caption}"
                title = f"Draw {name}"
            tags = set(cell.metadata.get("tags", []))
            code = cell.source.strip("\n")
            hidden = converter.solution or (title if tags & HIDING_TAGS else "")
            if "check" in tags:
                code = CHECK.format(code=textwrap.indent(code, "    "))
                hidden = "Check the text against these results"
            cells.append(_code_cell(code, sorted(tags - HIDING_TAGS), hidden))
        cells += map(v4.new_markdown_cell, converter.cells(text))
    return cells


def _code_cell(code: str, tags: list[str], folded_title: str) -> NotebookNode:
    cell = v4.new_code_cell(code, metadata={"tags": tags} if tags else {})
    if folded_title and not code.startswith("%%"):  # A cell magic must stay on the first line.
        cell.source = f"# @title {folded_title}\n{cell.source}"
        cell.metadata.update(cellView="form", jupyter={"source_hidden": True})
    return cell


def _identify(cells: list[NotebookNode]) -> None:
    """Name cells by their content, so that an edit changes no other cell."""
    seen: Counter[str] = Counter()
    for cell in cells:
        seen[cell.source] += 1
        cell.id = hashlib.sha256(f"{seen[cell.source]} {cell.source}".encode()).hexdigest()[:12]


def main() -> None:
    notebooks, problems, _ = export()
    folder = book.ROOT / "notebooks"
    folder.mkdir(exist_ok=True)
    for name, notebook in notebooks.items():
        jupytext.write(notebook, folder / f"{name}.ipynb")
    print(f"Wrote {len(notebooks)} notebooks.")
    if problems:
        raise SystemExit("\n".join(problems))


if __name__ == "__main__":
    main()
