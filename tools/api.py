"""The package's reference: a page for each module, and summary tables that lead to them.

The modules are found, not listed, so a new one is documented without a change here.
"""

from __future__ import annotations

import ast
import doctest
import importlib
import inspect
import itertools
import operator
import pkgutil
import shutil
import sys
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from types import ModuleType
from typing import Any

from docutils import nodes
from docutils.parsers.rst import directives
from docutils.statemachine import StringList
from sphinx.application import Sphinx
from sphinx.config import Config
from sphinx.util.docutils import SphinxDirective
from sphinx.util.inspect import signature, stringify_signature

from . import book

PACKAGE = "psido_utils"
UNDOCUMENTED = {"cli"}  # `psido --help` is its reference.
LONGEST_DEFAULT = 40  # characters
PAGE = """\
:orphan:

``{name}``
{underline}

A module of :ref:`the package <ch-api>`.

.. automodule:: {package}.{name}
"""


def modules() -> list[str]:
    """The names of the package's public modules and subpackages."""
    found = (module.name for module in pkgutil.iter_modules([str(book.ROOT / PACKAGE)]))
    return sorted(name for name in found if not name.startswith("_") and name not in UNDOCUMENTED)


def members(name: str) -> dict[str, Any]:
    """A module's documented classes and functions: those in ``__all__``, or else its own."""
    module = importlib.import_module(f"{PACKAGE}.{name}")
    own = [key for key, value in vars(module).items() if inspect.getmodule(value) is module]
    public = {key: getattr(module, key) for key in getattr(module, "__all__", own) if key[0] != "_"}
    return {key: value for key, value in public.items() if callable(value) and value.__doc__}


def summary(parent: str, names: Iterable[str]) -> str:
    """A table of these objects of ``parent``, each with its docstring's first sentence."""
    rows = "".join(f"   {name}\n" for name in names)
    return rows and f".. currentmodule:: {parent}\n\n.. autosummary::\n   :nosignatures:\n\n{rows}"


def member_table(module: str) -> str:
    return summary(f"{PACKAGE}.{module}", members(module))


def write_pages(app: Sphinx, config: Config) -> None:
    """Write ``book/api/``, which git ignores."""
    folder = Path(app.srcdir, "book", "api")
    shutil.rmtree(folder, ignore_errors=True)
    if not book.is_built("api"):
        return
    folder.mkdir()
    for name in modules():
        underline = "=" * len(f"``{name}``")
        text = PAGE.format(name=name, underline=underline, package=PACKAGE)
        (folder / f"{name}.rst").write_text(text, "utf-8")


class Modules(SphinxDirective):
    """A table for each of the named modules. With ``:others:``, one table of all that are left."""

    optional_arguments = 1
    final_argument_whitespace = True
    option_spec = {"others": directives.flag}

    def run(self) -> list[nodes.Node]:
        shown = self.env.temp_data.setdefault("psido_modules", set())
        names = " ".join(self.arguments).split()
        shown.update(names)
        parts = [f".. rubric:: :mod:`~{PACKAGE}.{name}`\n\n{member_table(name)}" for name in names]
        if "others" in self.options:
            parts.append(summary(PACKAGE, (name for name in modules() if name not in shown)))
        holder = nodes.container()
        self.state.nested_parse(StringList("\n".join(parts).split("\n"), source=""), 0, holder)
        return holder.children


def add_table(
    app: Sphinx, kind: str, name: str, found: Any, options: Any, lines: list[str]
) -> None:
    """Put a module's summary table between its docstring and its members."""
    if kind == "module":
        lines += ["", *member_table(name.removeprefix(f"{PACKAGE}.")).split("\n")]


def import_lines(names: Iterable[str], home: ModuleType) -> list[str]:
    """The statements that give a reader these names of the module ``home``."""
    libraries = []
    taken: dict[str, list[str]] = defaultdict(list)
    for name in sorted(names):
        value = getattr(home, name)
        if inspect.ismodule(value) and "." not in value.__name__:
            alias = f" as {name}" if name != value.__name__ else ""
            libraries.append(f"import {value.__name__}{alias}")
            continue
        # From the outermost package that offers it, since the modules within may move.
        origin = (inspect.getmodule(value) or home).__name__
        parents = itertools.accumulate(origin.split("."), "{}.{}".format)
        offering = (one for one in parents if getattr(sys.modules[one], name, None) is value)
        taken[next(offering, home.__name__)].append(name)
    return libraries + [f"from {one} import {', '.join(taken[one])}" for one in sorted(taken)]


def add_imports(
    app: Sphinx, kind: str, name: str, found: Any, options: Any, lines: list[str]
) -> None:
    """A doctest has its module's names for free. A reader who copies it needs to import them."""
    examples = doctest.DocTestParser().get_examples("\n".join(lines))
    home = inspect.getmodule(getattr(found, "fget", found))
    if not examples or not home:
        return
    tree = list(ast.walk(ast.parse("".join(example.source for example in examples))))
    used = {node.id for node in tree if isinstance(node, ast.Name)}
    imported = {node.asname or node.name for node in tree if isinstance(node, ast.alias)}
    statements = import_lines((used - imported) & vars(home).keys(), home)
    first = examples[0]
    lines[first.lineno : first.lineno] = [f"{' ' * first.indent}>>> {line}" for line in statements]


def is_undescribed(app: Sphinx, kind: str, name: str, found: Any, *rest: object) -> bool | None:
    """A property that is made from ``attrgetter`` would show that class's description."""
    return isinstance(getattr(found, "fget", None), operator.attrgetter) or None


class _Omitted:
    def __repr__(self) -> str:
        return "..."


def show_constructor(
    app: Sphinx, kind: str, name: str, found: Any, *rest: object
) -> tuple[str, None] | None:
    """Keras hides a constructor behind ``*args``, and a dataclass spells out long defaults."""
    if kind != "class" or not inspect.isfunction(found.__init__):
        return None
    call = signature(found.__init__, bound_method=True)
    parameters = [
        one.replace(default=_Omitted()) if len(repr(one.default)) > LONGEST_DEFAULT else one
        for one in call.parameters.values()
    ]
    return stringify_signature(call.replace(parameters=parameters), show_annotation=False), None


def setup(app: Sphinx) -> None:
    app.add_directive("api", Modules)
    app.connect("config-inited", write_pages)
    app.connect("autodoc-process-docstring", add_table)
    app.connect("autodoc-process-docstring", add_imports)
    app.connect("autodoc-skip-member", is_undescribed)
    app.connect("autodoc-process-signature", show_constructor)
