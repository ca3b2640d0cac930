"""The pages that are read or printed: the plans, the problem sheets and the exam."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

import yaml

from .chapters import Chapters
from .slides import Deck, read_deck
from .text import SOURCE, TEMPLATES, Text


@dataclass(frozen=True)
class Week:
    """A lecture, its exercises by label, and the coursework that is set after it."""

    number: int
    deck: Deck
    in_class: list[str]
    at_home: list[str]
    coursework: str = ""
    short: bool = False  # Whether the short course has this lecture.


def read_term(chapters: Chapters) -> list[Week]:
    weeks = []
    for number, entry in enumerate(yaml.safe_load((SOURCE / "term.yml").read_bytes()), start=1):
        deck = read_deck(SOURCE / "slides" / f"{entry.pop('deck')}.md", chapters)
        weeks.append(Week(number, deck, **entry))
    return weeks


def skipped(weeks: Sequence[Week], chapters: Chapters) -> dict[str, list[str]]:
    """For each chapter, links to the sections that none of these lectures teaches."""
    taught = {section for week in weeks for section in week.deck.sections}
    left = {}
    for page in chapters.notebooks:
        # A heading with a subheading right below it has nothing to skip.
        own = [one for one in chapters.sections if one.page == page and one.text.count("\n") > 3]
        if links := [section.link for section in own if section not in taught]:
            name = f"{{doc}}`{page.number or 'Tour'} <{page.name}>`"
            left[name] = links if len(links) < len(own) else ["All"]
    return left


def pages(weeks: Sequence[Week], chapters: Chapters) -> dict[str, str]:
    """All the handouts as HTML, by name."""
    short = [week for week in weeks if week.short]
    exam = (SOURCE / "exam.md").read_text("utf-8")
    sources = {
        "index": TEMPLATES.get_template("plans.md").render(
            term=weeks, short=short, skipped=lambda chosen: skipped(chosen, chapters)
        ),
        "exam": re.sub(r"^>.*\n", "", exam, flags=re.MULTILINE),
        "exam-marking": exam.replace("\n", ": marking scheme\n", 1),
    }
    sheet = TEMPLATES.get_template("sheet.md")
    for week in weeks:
        name = f"sheet-{week.number:02}"
        sources[name] = sheet.render(week=week, chapters=chapters, solved=False)
        sources[f"{name}-solutions"] = sheet.render(week=week, chapters=chapters, solved=True)
    layout = TEMPLATES.get_template("theme/handout.html")
    return {
        name: layout.render(
            title=source.partition("\n")[0].removeprefix("# "),
            body=Text(SOURCE / name, chapters).html(source),
        )
        for name, source in sources.items()
    }
