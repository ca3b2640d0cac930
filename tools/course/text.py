"""The course's Markdown into HTML, with the book's numbers and links to its pages."""

from __future__ import annotations

import html
from collections.abc import Mapping
from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markdown_it import MarkdownIt
from mdit_py_plugins.dollarmath import dollarmath_plugin

from .. import book
from ..markup import Converter, Label
from .chapters import Chapters, Section

SOURCE = book.ROOT / "course"
TEMPLATES = Environment(
    loader=FileSystemLoader(SOURCE), undefined=StrictUndefined, trim_blocks=True
)


def _for_mathjax(tex: str, options: Mapping[str, bool]) -> str:
    return html.escape(rf"\[{tex}\]" if options["display_mode"] else rf"\({tex}\)")


MARKDOWN = MarkdownIt("commonmark", {"typographer": True}).enable(["table", "smartquotes"])
MARKDOWN.use(dollarmath_plugin, renderer=_for_mathjax)


class Text(Converter):
    """Knows the chapters' markup, and the roles of a slide: section, figure, table and formula."""

    def __init__(self, path: Path, chapters: Chapters) -> None:
        super().__init__(book.Page(path), chapters.index)
        self.chapters = chapters
        self.sections: list[Section] = []  # Those named so far. The last is being taught.

    def html(self, source: str) -> str:
        """A reference to something that the book lacks raises ``LookupError``."""
        markdown = "\n\n".join(self.cells(source))
        if self.problems:
            raise LookupError(f"{self.page.path.name}: {'; '.join(self.problems)}")
        return str(MARKDOWN.render(markdown))

    def count(self, kind: str, label: str | None) -> str:
        return self.index.labels[label].number if label else ""

    def _heading(self, level: int, title: str) -> str:
        return f"{'#' * level} {title}\n"

    def _role(self, role: str, content: str) -> str:
        try:
            match role:
                case "section":
                    self.sections.append(self.chapters.section(content))
                    return ""
                case "figure":
                    return f"<figure>{self.chapters.figure(content)}</figure>"
                case "table":
                    return self.chapters.table(self.sections[-1], content)
                case "formula":
                    return f"$${self.chapters.formula(content)}$$"
        except LookupError as error:
            self.problems.append(str(error))
            return ""
        return super()._role(role, content)

    def _term(self, text: str, name: str) -> str:
        return text

    def _link(self, text: str, name: str, label: Label) -> str:
        fragment = f"equation-{name}" if label.kind == "Equation" else name
        return f"[{text}](../book/{label.page.name}.html#{'' if '.md' in name else fragment})"
