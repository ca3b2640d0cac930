"""The book's Sphinx extension: proofs that fold, buttons to the notebooks, and fresh outputs."""

from __future__ import annotations

import os
import re
from pathlib import Path
from typing import Any

from docutils import nodes
from docutils.parsers.rst import directives
from pybtex.plugin import register_plugin
from sphinx.application import Sphinx
from sphinx.config import Config
from sphinx.environment import BuildEnvironment
from sphinx.util.docutils import SphinxDirective

from . import api, book, downloads
from .cache import Cache, executable_pages
from .references import Style

Button = dict[str, Any]


class Proof(SphinxDirective):
    """Replaces sphinx-proof's directive, which lacks the title that a fold needs."""

    has_content = True
    optional_arguments = 1
    final_argument_whitespace = True
    option_spec = {"class": directives.class_option}

    def run(self) -> list[nodes.Node]:
        title = "Proof" + "".join(f" ({argument})" for argument in self.arguments)
        box = nodes.admonition(classes=["psido-proof", *self.options.get("class", [])])
        box += nodes.title(title, "", *self.state.inline_text(title, self.lineno)[0])
        self.state.nested_parse(self.content, self.content_offset, box)
        return [box]


class Downloads(SphinxDirective):
    """The list of the files that ``tools.downloads`` and ``tools.pdf`` add to the site."""

    def run(self) -> list[nodes.Node]:
        offers = {
            downloads.NOTEBOOKS: ("All the notebooks", ", with their figures and the package."),
            downloads.WHEEL: (
                "The package",
                ", as a wheel for pip or for a notebook's first cell.",
            ),
            downloads.FIGURES: ("All the figures", ", with their captions, for slides."),
            downloads.COURSEWORK: ("The assignments and projects", ", as notebooks for students."),
        }
        if not book.repository():
            offers[downloads.SOURCE] = ("The source", ", without the assignments' solutions.")
        has_pdf = os.environ.get("PSIDO_PDF") == "1"
        if has_pdf:
            offers[downloads.PDF] = ("The book as one PDF", ", with its proofs and solutions.")
        listing = nodes.bullet_list(bullet="-", classes=["psido-downloads"])
        for path, (name, rest) in offers.items():
            link = nodes.reference("", name, refuri=f"../{path}")
            listing += nodes.list_item("", nodes.paragraph("", "", link, nodes.Text(rest)))
        if not has_pdf:
            advice = nodes.paragraph("", "For the book as one PDF, run ")
            advice += [
                nodes.literal("", "make pdf"),
                nodes.Text(" in its source. It needs Chromium."),
            ]
            listing += nodes.list_item("", advice)
        return [listing]


def _link(text: str, icon: str, url: str) -> Button:
    return {"type": "link", "text": text, "tooltip": text, "icon": icon, "url": url}


def _group(label: str, tooltip: str, icon: str, links: list[Button]) -> Button:
    return {"type": "group", "label": label, "tooltip": tooltip, "icon": icon, "buttons": links}


def buttons(page: book.Page, repository: book.Repository | None) -> list[Button]:
    """The page's launch and source buttons. Without an address, we launch by downloading."""
    notebook = f"notebooks/{page.name}.ipynb"
    if repository:
        launch = [
            _link("Colab", "_static/images/logo_colab.png", repository.colab(notebook)),
            _link("Binder", "_static/images/logo_binder.svg", repository.binder(notebook)),
        ]
    else:
        launch = [
            _link("Notebook", "fas fa-code", f"../_sources/book/{page.name}.ipynb"),
            _link("Package", "fas fa-box", f"../{downloads.WHEEL}"),
            _link("How to run", "fas fa-question", "index.html#how-to-run-it"),
        ]
    groups = []
    if page.has_notebook:
        groups.append(_group("launch-buttons", "Run this chapter", "fas fa-rocket", launch))
    if repository:
        source = [
            _link("Repository", "fab fa-github", repository.url),
            _link("Text", "fas fa-file", repository.source(f"book/{page.name}.md")),
        ]
        groups.append(_group("source-buttons", "Source", "fab fa-github", source))
    else:
        source = [_link("Source, as a zip", "fas fa-file-zipper", f"../{downloads.SOURCE}")]
        groups.append(_group("source-buttons", "Source", "fas fa-code-branch", source))
    return groups


def add_buttons(
    app: Sphinx, name: str, template: str, context: dict[str, Any], doctree: nodes.document | None
) -> None:
    """The theme's own buttons would lead to the MyST source, which Colab cannot open."""
    root = Path(app.srcdir)
    page = book.Page(root / f"{name}.md")
    if doctree is None or not page.path.exists():
        return
    context["header_buttons"] += buttons(page, book.repository(root))
    if page.has_notebook:
        context["ipynb_source"] = f"{name}.ipynb"  # tools.downloads writes it.


def remove_checks(app: Sphinx, doctree: nodes.document) -> None:
    """Cells tagged ``check`` have run by now. They test our prose, and are not for the reader."""
    for cell in list(doctree.findall(nodes.container)):
        if "tag_check" in cell["classes"]:
            cell.parent.remove(cell)


def name_folds(app: Sphinx, doctree: nodes.document) -> None:
    """A cell tagged ``hide-cell`` folds its output too, and its button should say so."""
    for cell in doctree.findall(nodes.container):
        if "tag_hide-cell" in cell["classes"]:
            cell["prompt_show"] = "Show the code and its result"
            cell["prompt_hide"] = "Hide the code and its result"


def keep_only_title(app: Sphinx, name: str, source: list[str]) -> None:
    """A draft of some pages keeps the others' titles, so that the chapters keep their numbers."""
    if not book.is_built(name.removeprefix("book/")):
        title = re.search(r"^(\(.+\)=\n)*# .+", source[0], re.MULTILINE)
        source[0] = title[0] if title else source[0]


def keep_punctuation(app: Sphinx, doctree: nodes.document, name: str) -> None:
    """A browser may break a line after any inline formula, even before a full stop."""
    for formula in list(doctree.findall(nodes.math)):
        siblings = formula.parent
        place = siblings.index(formula)
        after = siblings[place + 1] if place + 1 < len(siblings) else None
        if isinstance(after, nodes.Text) and (marks := re.match(r"[.,;:?!)]+", after.astext())):
            joined = nodes.inline("", "", formula, nodes.Text(marks[0]), classes=["psido-unbroken"])
            siblings[place : place + 2] = [joined, nodes.Text(after.astext()[marks.end() :])]


def number_each_page(app: Sphinx, env: BuildEnvironment) -> list[str]:
    """Sphinx counts the figures, formulas and exercises of all unnumbered pages together."""
    for page in book.pages(Path(app.srcdir)):
        for numbers in env.toc_fignumbers.get(f"book/{page.name}", {}).values():
            for count, name in enumerate(numbers, start=1):
                numbers[name] = (page.prefix, count) if page.prefix else (count,)  # type: ignore[assignment]
    return []


def add_search_scripts(app: Sphinx, name: str, *rest: object) -> None:
    """Ours, and MathJax for the excerpts. They are deferred, so that Sphinx's come first."""
    if name == "search":
        app.add_js_file("search.js", loading_method="defer")
        app.add_js_file(app.config.mathjax_path, loading_method="defer")


def vet_cache(app: Sphinx, config: Config) -> None:
    """Drop stale outputs. A draft shows them instead, and leaves out those that are missing."""
    root, draft = Path(app.srcdir), book.is_draft()
    cache = Cache(root)
    missing = [page for page in executable_pages(root) if not cache.restore(page, even_stale=draft)]
    if draft:
        config.nb_execution_excludepatterns = [page.path.name for page in missing]
    else:
        for page in missing:
            cache.drop(page)


def drop_thebe(app: Sphinx) -> None:
    """Jupyter Book always loads Thebe, which we do not use and whose script fails on every page."""
    for event in ("env-before-read-docs", "doctree-resolved"):
        for listener in list(app.events.listeners[event]):
            if listener.handler.__module__ == "sphinx_thebe":
                app.disconnect(listener.id)


def setup(app: Sphinx) -> dict[str, bool]:
    register_plugin("pybtex.style.formatting", "psido", Style)
    app.add_directive_to_domain("prf", "proof", Proof, override=True)
    api.setup(app)
    app.add_directive("downloads", Downloads)
    app.connect("config-inited", vet_cache)
    app.connect("builder-inited", drop_thebe)
    app.connect("source-read", keep_only_title)
    app.connect("doctree-read", remove_checks)
    app.connect("doctree-read", name_folds)
    app.connect("doctree-resolved", keep_punctuation)
    app.connect("env-get-updated", number_each_page, 600)  # After Sphinx has numbered them.
    app.connect("html-page-context", add_search_scripts)
    # After the theme has made its list of buttons (500), and before it adds downloads (501).
    app.connect("builder-inited", lambda app: app.connect("html-page-context", add_buttons, 500))
    return {"parallel_read_safe": True, "parallel_write_safe": True}
