"""A deck's Markdown into slides. docs/teaching.md gives the format."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path

from .chapters import Chapters, Section
from .text import TEMPLATES, Text


@dataclass(frozen=True)
class Slide:
    """The parts as HTML, and the section that is being taught."""

    body: str
    answer: str
    notes: str
    footer: str
    section: Section | None


@dataclass(frozen=True)
class Deck:
    name: str
    title: str
    slides: list[Slide]

    @property
    def sections(self) -> list[Section]:
        """Those that it teaches, in its order."""
        return list(dict.fromkeys(slide.section for slide in self.slides if slide.section))

    @property
    def words(self) -> int:
        return sum(section.words for section in self.sections)

    def page(self) -> str:
        return TEMPLATES.get_template("theme/slides.html").render(deck=self)


def split(source: str) -> list[str]:
    """Each heading starts a slide."""
    return re.split(r"^(?=## )", source, flags=re.MULTILINE)


def read_deck(path: Path, chapters: Chapters) -> Deck:
    source, text, slides = path.read_text("utf-8"), Text(path, chapters), []
    for piece in split(source):
        shown, _, notes = piece.partition("\nNotes: ")
        question, _, answer = shown.partition("\nAnswer: ")
        body = text.html(question)
        section = text.sections[-1] if text.sections else None
        figures = re.findall(r"\{figure\}(`.*?`)", question)
        credits = [section.link] if section else []
        footer = " · ".join([*credits, *(f"{{numref}}{label}" for label in figures)])
        slides.append(Slide(body, text.html(answer), text.html(notes), text.html(footer), section))
    return Deck(path.stem, source.partition("\n")[0].removeprefix("# "), slides)
