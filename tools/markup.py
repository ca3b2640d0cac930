"""MyST into the plain Markdown that Colab and JupyterLab show, with the book's own numbers.

markdown-it finds the blocks that only MyST knows. They are rewritten, and so are the roles in
the text between them. All else is left as the author wrote it.
"""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass, field

from markdown_it import MarkdownIt
from markdown_it.token import Token
from mdit_py_plugins.colon_fence import colon_fence_plugin
from mdit_py_plugins.dollarmath import dollarmath_plugin
from mdit_py_plugins.myst_blocks import myst_block_plugin

from .book import Page, Repository
from .references import CITED, References

PARSER = MarkdownIt().enable("table").disable("inline")
PARSER.use(colon_fence_plugin).use(dollarmath_plugin).use(myst_block_plugin)

NEW_CELL = "\f"
STATEMENTS = "algorithm assumption corollary definition example lemma proposition remark theorem"
ADMONITIONS = "attention caution danger error hint important note seealso tip warning"
PYTHON_ROLES = "attr class data exc func meth mod obj"

# Code and formulas are matched too, so that nothing inside them is taken for a role or a link.
INLINE = re.compile(
    r"\{(?P<role>[\w:-]+)\}`(?P<content>[^`]+)`"
    r"|(?P<ticks>`+).+?(?P=ticks)"
    r"|(?P<display>\$\$)"
    r"|(?P<formula>(?<!\\)\$(?:\\.|(?!\n\n)[^$\\])+\$)"
    r"|\[(?P<text>[^][]*)\]\((?P<address>#[\w-]+|[\w-]+\.md(?:#[\w-]+)?)\)",
    re.DOTALL,
)


@dataclass(frozen=True)
class Label:
    """What a reference leads to. A section has a title, and ``kind`` is a word such as "Fig."."""

    page: Page
    kind: str
    number: str
    title: str = ""


@dataclass
class Index:
    """What all pages share. A first pass over them fills ``labels`` for the second."""

    references: References
    repository: Repository | None
    links_to_colab: bool = False
    captions: dict[str, str] = field(default_factory=dict)
    labels: dict[str, Label] = field(default_factory=dict)
    terms: dict[str, tuple[Page, str]] = field(default_factory=dict)


class Converter:
    """Converts one page, a piece at a time and in order."""

    def __init__(self, page: Page, index: Index) -> None:
        self.page, self.index = page, index
        self.problems: list[str] = []
        self.cited: set[str] = set()
        self.solution = ""  # The title of the solution that is open.
        self._counts: Counter[str] = Counter()
        self._targets: list[str] = []
        self._section: list[int] = []

    def cells(self, source: str) -> list[str]:
        """Markdown cells for the text between two code cells. Each heading starts one."""
        opening = _fold(f"{self.solution}, continued") if self.solution else ""
        text = f"{opening}\n\n{self._blocks(source)}"
        if self.solution:
            text += "\n\n</details>"
        text = re.sub(r"<details>\n<summary>.*</summary>\s*</details>", "", text)
        text = re.sub(r"\n{3,}", "\n\n", text)
        return [cell.strip() for cell in text.split(NEW_CELL) if cell.strip()]

    def count(self, kind: str, label: str | None) -> str:
        """Number the next thing of a kind."""
        self._counts[kind] += 1
        number = f"{self.page.prefix}.{self._counts[kind]}".removeprefix(".")
        if label:
            self.index.labels[label] = Label(self.page, kind, number)
        return number

    def _blocks(self, source: str) -> str:
        lines, pieces, done = source.split("\n"), [], 0
        tokens = PARSER.parse(source)
        for token, following in zip(tokens, [*tokens[1:], None], strict=False):
            text = self._block(token, following) if token.map else None
            if text is None or token.map is None:
                continue
            start, stop = token.map
            if start > done:
                pieces.append(self.inline("\n".join(lines[done:start])))
            # Inside a list or a quotation, the new text keeps the old one's margin.
            first = lines[start].partition(token.markup)[0] if token.level else ""
            margin = re.sub(r"[^>]", " ", first)
            pieces.append(first + text.replace("\n", "\n" + margin) + "\n" + margin.rstrip())
            done = stop
        return "\n".join([*pieces, self.inline("\n".join(lines[done:]))]).strip("\n")

    def _block(self, token: Token, following: Token | None) -> str | None:
        match token.type:
            case "myst_target":
                self._targets.append(token.content)
                return ""
            case "myst_line_comment":
                return ""
            case "heading_open" if following:
                return self._heading(int(token.tag[1]), self.inline(following.content))
            case "math_block" | "math_block_label":
                return self._formula(token.content, token.info)
            case "fence" | "colon_fence":
                if named := re.fullmatch(r"\{([\w:-]+)\}\s*(.*)", token.info.strip()):
                    return self._directive(named[1], named[2], token.content)
                return f"{token.markup}{token.info}\n{token.content}{token.markup}"
        return None

    def _heading(self, level: int, title: str) -> str:
        self._section = [*self._section, 0, 0, 0, 0, 0][: level - 1]
        if self._section:
            self._section[-1] += 1
        number = ".".join(map(str, [self.page.number, *self._section])) if self.page.number else ""
        label = Label(self.page, "Section", number, title)
        names = self._targets + [f"{self.page.name}.md"] * (level == 1)
        self.index.labels.update(dict.fromkeys(names, label))
        anchors, self._targets = "".join(map(anchor, self._targets)), []
        return f"{NEW_CELL}{'#' * level} {number and f'{number}. '}{title}\n\n{anchors}"

    def _formula(self, tex: str, label: str | None) -> str:
        # On one line, since JupyterLab would take a quotation's ">" for a part of the formula.
        tex = " ".join(re.sub(r"(?<!\\)%.*", "", tex).split())
        if "\\\\" in re.sub(r"\\begin\{(\w+)\}.*?\\end\{\1\}", "", tex):
            tex = rf"\begin{{aligned}} {tex} \end{{aligned}}"
        if not label:
            return f"$${tex}$$"
        return f"{anchor(label)}\n\n$${tex} \\tag{{{self.count('Equation', label)}}}$$"

    def _directive(self, name: str, argument: str, content: str) -> str:
        head = re.match(r"(?::[\w-]+:.*(?:\n|$))*", content)
        assert head
        options = dict(re.findall(r":([\w-]+): *(.*?) *$", head[0], re.MULTILINE))
        body, label = content[head.end() :], options.get("label") or options.get("name")
        folded = "dropdown" in options.get("class", "").split()
        kind = name.removeprefix("prf:")
        aside = f" ({self.inline(argument)})" if argument and "solution" not in name else ""

        if name == "math":
            return self._formula(f"{argument} {body}", label)
        if name == "solution-end":
            self.solution = ""
            return "</details>"
        if name in ("solution", "solution-start"):
            exercise = self._label(argument)
            title = f"Solution to Exercise {exercise.number if exercise else '?'}"
            if name == "solution":
                return _box(title, self._blocks(body), folded=True)
            self.solution = title
            return _fold(title)
        if kind == "proof":
            text = self._blocks(body)
            end = "\n\n∎" if text.endswith("$$") else " ∎"
            return _box(f"Proof{aside}", text + end, folded=folded)
        if kind in STATEMENTS.split() or name == "exercise":
            number = "" if "nonumber" in options else " " + self.count(kind.title(), label)
            title = f"{anchor(label)}{kind.title()}{number}{aside}"
            return _box(title, self._blocks(body), folded=folded)
        if name == "table":
            caption = argument and f"**Table {self.count('Table', label)}** {argument}"
            return self._blocks(f"{anchor(label)}{caption}\n\n{body}")
        if name in ("admonition", "dropdown"):
            folded = folded or name == "dropdown"
            return _box(self.inline(argument), self._blocks(body), folded=folded)
        if name in ADMONITIONS.split():
            title = name.replace("seealso", "see also").capitalize()
            return _box(title, self._blocks(f"{argument}\n{body}"), folded=folded)
        if name == "glossary":
            for term in re.findall(r"^\S.*", body, re.MULTILINE):
                self.index.terms[term.strip().lower()] = (self.page, term.strip())
            return ""
        if name == "figure":  # A page without a notebook may have one, and others refer to it.
            self.count("Fig.", label)
        self.problems.append(f"notebooks cannot show the directive {{{name}}}")
        return self._blocks(body)

    def inline(self, text: str) -> str:
        """Convert the roles and links in running text."""

        def replace(match: re.Match[str]) -> str:
            if match["role"]:
                return self._role(match["role"], " ".join(match["content"].split()))
            if match["address"]:
                page, _, fragment = match["address"].partition("#")
                return self._role("ref", f"{self.inline(match['text'])} <{page or fragment}>")
            if match["display"]:
                self.problems.append("a displayed formula needs an empty line before it")
            return re.sub(r"\s*\n[\s>]*", " ", match[0])

        return INLINE.sub(replace, text)

    def _role(self, role: str, content: str) -> str:
        if role == "math":
            return f"${content}$"
        if role in ("cite", "cite:p", "cite:t"):
            try:
                text = self.index.references.cite(content, textual=role == "cite:t")
            except KeyError:
                self.problems.append(f"references.bib lacks a work of {content!r}")
                return content
            self.cited.update(key for _, key, _ in CITED.findall(content))
            return text

        titled = re.fullmatch(r"(.*?) ?<([^<>]+)>", content)
        text, name = titled.groups() if titled else ("", content)
        if role.removeprefix("py:") in PYTHON_ROLES.split():
            return f"`{text or (name.rpartition('.')[2] if name[0] == '~' else name)}`"
        if role == "term":
            return self._term(text or name, name)
        if role not in ("doc", "eq", "numref", "prf:ref", "ref"):
            self.problems.append(f"notebooks cannot show the role {{{role}}}")
            return content
        name += ".md" * (role == "doc")
        if not (label := self._label(name)):
            return text or name
        if text:
            text = text.replace("%s", label.number).replace("{number}", label.number)
        elif label.kind == "Equation":
            text = f"({label.number})"
        else:
            text = (role != "numref" and label.title) or f"{label.kind} {label.number}"
        return self._link(text, name, label)

    def _term(self, text: str, name: str) -> str:
        if name.lower() not in self.index.terms:
            self.problems.append(f"the glossary lacks the term {name!r}")
            return text
        if not self.index.repository:
            return text
        page, term = self.index.terms[name.lower()]
        fragment = re.sub(r"[^\w.]+", "-", f"term-{term}", flags=re.ASCII).rstrip("-")  # As Sphinx.
        return f"[{text}]({self.index.repository.published(page.name)}#{fragment})"

    def _link(self, text: str, name: str, label: Label) -> str:
        whole_page = name.endswith(".md") or name.startswith(("ch-", "app-"))
        fragment = "" if whole_page else f"#{name}"
        if label.page == self.page and fragment:
            return f"[{text}]({fragment})"
        if label.page.has_notebook:
            address = f"{label.page.name}.ipynb"
            if self.index.links_to_colab and self.index.repository:
                address = self.index.repository.colab(f"notebooks/{address}")
            return f"[{text}]({address}{fragment})"
        if self.index.repository:
            fragment = fragment.replace("#", "#equation-") if label.kind == "Equation" else fragment
            return f"[{text}]({self.index.repository.published(label.page.name)}{fragment})"
        return f"*{text}*"

    def _label(self, name: str) -> Label | None:
        if name not in self.index.labels:
            self.problems.append(f"nothing has the label {name!r}")
        return self.index.labels.get(name)


def anchor(label: str | None) -> str:
    """A place to link to. Some viewers look for ``id``, and some keep only ``name``."""
    return f'<a id="{label}" name="{label}"></a>' if label else ""


def _fold(title: str) -> str:
    return f"<details>\n<summary><b>{title}</b></summary>"


def _box(title: str, body: str, *, folded: bool) -> str:
    if folded:
        return f"{_fold(title)}\n\n{body}\n\n</details>"
    # Bold marks do not open in front of an HTML tag.
    heading = re.sub(r"^(<a .*?</a>)?(.*)", r"\1**\2**", title, count=1)
    text = re.sub(r"\n{3,}", "\n\n", f"{heading}\n\n{body}")
    return "\n".join(f"> {line}".rstrip() for line in text.split("\n"))
