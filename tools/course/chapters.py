"""What the course takes from the chapters: sections, formulas, outputs and exercises."""

from __future__ import annotations

import html
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from docutils.nodes import make_id
from nbformat import NotebookNode

from .. import book, notebooks
from ..cache import code_cells, read

ENDING = {"Summary", "Quick questions", "Exercises", "Further reading"}
FOLD = re.compile(r"^(`{3,})\{.*\n:class: dropdown\n(?s:.*?)^\1$", re.MULTILINE)
NOT_EXECUTED = '<p class="missing">The chapter has not been executed.</p>'


@dataclass(eq=False)
class Section:
    """A section or subsection, up to the next heading of either kind."""

    page: book.Page
    number: str
    title: str
    text: str = ""
    cells: list[NotebookNode] = field(default_factory=list)

    @property
    def link(self) -> str:
        name = f"{self.number} {self.title}".strip()
        return f"[{name}](../book/{self.page.name}.html#{make_id(self.title)})"

    @property
    def words(self) -> int:
        """The length of the prose, without code and folds. A formula counts as one word."""
        return len(re.sub(r"\$\$?[^$]+\$\$?", "x", FOLD.sub("", self.text)).split())


class Chapters:
    """The pages that have notebooks. ``executed`` holds those whose outputs we have."""

    def __init__(self, executed: Mapping[book.Page, NotebookNode]) -> None:
        _, _, self.index = notebooks.export()
        pages = [page for page in book.pages() if page.has_notebook]
        self.notebooks = {page: executed.get(page) or read(page) for page in pages}
        self.sections = [
            section
            for page, notebook in self.notebooks.items()
            for section in _sections(page, notebook)
            if section.title not in ENDING and page.name not in book.PRIMERS
        ]

    def section(self, name: str) -> Section:
        """The section named by its chapter's two digits and its title."""
        start, _, title = name.partition(" ")
        for section in self.sections:
            if section.page.name.startswith(start) and section.title == title:
                return section
        raise LookupError(f"chapter {start} has no section {title!r}")

    def figure(self, label: str) -> str:
        for cell in code_cells(self._notebook_of(label)):
            if cell.metadata.get("mystnb", {}).get("figure", {}).get("name") == label:
                return _outputs(cell) or NOT_EXECUTED
        raise LookupError(f"no cell draws {label!r}")

    def table(self, section: Section, words: str) -> str:
        """A table has no label, so we know it by some words of its cell, such as a heading."""
        cells = [cell for cell in section.cells if "plotting.table" in cell.source]
        cells = [cell for cell in cells if words in cell.source]
        if len(cells) != 1:
            raise LookupError(f"{section.title!r} has {len(cells)} tables with {words!r}")
        table = re.search(r"<table.*</table>", _outputs(cells[0]))
        return table[0] if table else NOT_EXECUTED

    def formula(self, label: str) -> str:
        pattern = rf"\$\$\n((?:(?!\$\$).)*)\$\$ \({re.escape(label)}\)"
        # A last comma leads on into the chapter's sentence, which a slide lacks.
        return re.sub(r"(?<!\\),$", "", " ".join(self._find(label, pattern)[1].split()))

    def exercise(self, label: str) -> tuple[str, str]:
        """The title and the text."""
        pattern = rf"(`{{3,}})\{{exercise\}} *([^\n]*)\n:label: {re.escape(label)}\n(.*?)\n\1\n"
        found = self._find(label, pattern)
        return found[2], found[3]

    def solution(self, label: str) -> str:
        """The text, with its code and what that shows."""
        pattern = rf"\{{solution-start\}} {re.escape(label)}\n.*?```\n(.*?)```\{{solution-end\}}"
        return self._find(label, pattern)[1]

    def _notebook_of(self, label: str) -> NotebookNode:
        if label not in self.index.labels:
            raise LookupError(f"nothing has the label {label!r}")
        return self.notebooks[self.index.labels[label].page]

    def _find(self, label: str, pattern: str) -> re.Match[str]:
        text = "\n\n".join(map(_markdown, self._notebook_of(label).cells))
        if not (found := re.search(pattern, text, re.DOTALL)):
            raise LookupError(f"{label!r} labels another kind of thing")
        return found


def _sections(page: book.Page, notebook: NotebookNode) -> Iterator[Section]:
    section, major, minor = Section(page, "", ""), 0, 0
    for cell in notebook.cells:
        if cell.cell_type == "code":
            section.cells.append(cell)
            continue
        for piece in re.split(r"^(?=###? )", cell.source, flags=re.MULTILINE):
            if heading := re.match(r"(###?) (.*)", piece):
                major, minor = (major + 1, 0) if heading[1] == "##" else (major, minor + 1)
                number = f"{page.prefix}.{major}.{minor}".removesuffix(".0")
                section = Section(page, number if page.number else "Tour:", heading[2])
                yield section
            section.text += f"{piece}\n"


def _markdown(cell: NotebookNode) -> str:
    if cell.cell_type != "code":
        return str(cell.source)
    if "check" in cell.metadata.get("tags", []):
        return ""
    return f"```python\n{cell.source}\n```\n\n<div>{_outputs(cell)}</div>"


def _outputs(cell: NotebookNode) -> str:
    """As HTML on one line, which Markdown leaves alone."""
    alt = html.escape(cell.metadata.get("mystnb", {}).get("image", {}).get("alt", ""))
    parts = []
    for output in cell.outputs:
        data = output.get("data", {})
        if "image/png" in data:
            parts.append(
                f'<img src="data:image/png;base64,{data["image/png"].strip()}" alt="{alt}">'
            )
        elif "text/html" in data:
            parts.append(data["text/html"])
        else:
            text = output.get("text") or data["text/plain"]
            parts.append(f'<pre class="output">{html.escape(text)}</pre>')
    return "".join(parts).replace("\n", "&#10;")
