"""Add ``slides/`` and ``course/`` to the built site: ``python -m tools.course``."""

from __future__ import annotations

import shutil

from .. import book
from ..cache import Cache, executable_pages
from ..downloads import SITE
from ..lab import scripts
from . import handouts
from .chapters import Chapters
from .text import SOURCE

REVEAL = ["LICENSE", "dist/reveal.js", "dist/reveal.css", "dist/plugin/notes.js"]


def copy_static() -> None:
    scripts.install()
    static = SITE / "_static" / "course"
    (static / "reveal").mkdir(parents=True, exist_ok=True)
    for name in REVEAL:
        shutil.copy(scripts.PACKAGES / "reveal.js" / name, static / "reveal")
    for style in (SOURCE / "theme").glob("*.css"):
        shutil.copy(style, static)


def main() -> None:
    cache, executed = Cache(), {}
    for page in executable_pages():
        if outputs := cache.outputs(page, even_stale=book.is_draft()):
            executed[page] = outputs
        elif not book.is_draft():
            raise SystemExit(f"{page.name} is out of date: run `make book`")
    chapters = Chapters(executed)
    try:
        weeks = handouts.read_term(chapters)
        folders = {
            "slides": {week.deck.name: week.deck.page() for week in weeks},
            "course": handouts.pages(weeks, chapters),
        }
    except LookupError as error:
        raise SystemExit(f"In course/: {error}") from None
    for folder, pages in folders.items():
        (SITE / folder).mkdir(parents=True, exist_ok=True)
        for name, text in pages.items():
            (SITE / folder / f"{name}.html").write_text(text, "utf-8")
    copy_static()


if __name__ == "__main__":
    main()
