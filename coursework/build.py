"""Make a course from the assignments and projects: ``python -m coursework.build FOLDER``."""

from __future__ import annotations

import argparse
import logging
import os
import sysconfig
import tempfile
import zipfile
from pathlib import Path
from unittest.mock import patch

import jupytext
import nbformat
from nbformat import NotebookNode, v4
from nbgrader.converters import BaseConverter, GenerateAssignment, NbGraderException
from nbgrader.coursedir import CourseDirectory
from traitlets.config.loader import PyFileConfigLoader

from psido_utils import InputError
from tools import book
from tools.notebooks import METADATA, install_cell

HERE = Path(__file__).absolute().parent
SOURCES = sorted(HERE.glob("[0-9]-*.md"))
PROJECTS = sorted(HERE.glob("projects/[0-9]-*.md"))
ROLES = ("given", "answer", "check")
CONFIG = """\
c = get_config()  # noqa: F821
c.CourseDirectory.course_id = "psidonet"
# nbgrader allows a cell 30 seconds, which is too few to train a network.
c.Execute.timeout = 600
# A check that was deleted by accident is put back.
c.OverwriteCells.add_missing_cells = True
"""
RULES = """\
**How to work.** Run the cells in order. Replace each `raise NotImplementedError()` with your code,
and each placeholder in a text cell with your answer. Keep those cells: do not replace them with
copies. A check that fails says what it thinks is wrong. When you are marked, the checks also run
on inputs that you have not seen. Write your functions with numpy and scipy, unless the task says
otherwise. Before you hand in, restart the kernel and run everything.

Checks give {automatic:g} marks, and the questions that a person reads give {manual:g}."""
PROJECT_RULES = """\
**What to hand in.** A report of at most six pages, and a notebook that makes all its figures. The
starting point below is small, so that it runs in seconds: enlarge it as its comments say, and
compute the baseline again at that size.

**A fair comparison.** Make every choice on training and validation data, and use the test data
once. Tune the baseline as carefully as your own method. Compare the two on the same objects, and
give the mean difference with a 95% confidence interval. An idea that fails, if you show why, loses
only the marks for the result."""


def _label(cell: NotebookNode, position: int) -> None:
    """Turn a source's short labels, such as ``check="chord" points=3``, into nbgrader's."""
    role = next((role for role in ROLES if role in cell.metadata), "given")
    cell.id = f"{role}-{cell.metadata.pop(role, position)}"
    points = cell.metadata.pop("points", None)
    if unknown := set(cell.metadata) - {"jupyter", "cellView", "lines_to_next_cell"}:
        raise InputError(f"cell {cell.id} has the unknown label {', '.join(sorted(unknown))}")
    if role != "answer" and (role == "check") != (points is not None):
        raise InputError(f"cell {cell.id}: a check needs points, and a given cell takes none")
    cell.metadata.nbgrader = {
        "schema_version": 3,
        "grade_id": cell.id,
        "grade": points is not None,
        "solution": role == "answer",
        "locked": role != "answer",
        "task": False,
    } | ({} if points is None else {"points": points})


def instructor_notebook(source: Path) -> NotebookNode:
    """An assignment with its solutions, hidden checks and marks."""
    title, *cells = jupytext.read(source, fmt="md").cells
    automatic, manual = (
        sum(cell.metadata.get("points", 0) for cell in cells if role in cell.metadata)
        for role in ("check", "answer")
    )
    checks = v4.new_code_cell(
        "# @title Helpers for the checks\n" + (HERE / "checks.py").read_text("utf-8").strip(),
        metadata={"given": "helpers", "cellView": "form", "jupyter": {"source_hidden": True}},
    )
    rules = v4.new_markdown_cell(RULES.format(automatic=automatic, manual=manual))
    cells = [title, rules, install_cell(book.repository()), checks, *cells]
    for position, cell in enumerate(cells):
        _label(cell, position)
    return v4.new_notebook(cells=cells, metadata=METADATA)


def project_notebook(source: Path) -> NotebookNode:
    """A project's brief, with its starting point and its marking guide."""
    first, *cells = jupytext.read(source, fmt="md").cells
    introduction, heading, rest = first.source.partition("\n## ")
    opening = [
        v4.new_markdown_cell(introduction.strip()),
        v4.new_markdown_cell(PROJECT_RULES),
        install_cell(book.repository()),
        v4.new_markdown_cell((heading + rest).strip()),
    ]
    return v4.new_notebook(cells=opening + cells, metadata=METADATA)


def run_nbgrader(step: type[BaseConverter], course: Path) -> None:
    """Run one of nbgrader's steps on every assignment, with the course's settings."""
    config = PyFileConfigLoader("nbgrader_config.py", str(course)).load_config()
    folder = CourseDirectory(root=str(course.absolute()), assignment_id="*", config=config)
    # A new gradebook calls the alembic command, which an inactive environment would hide.
    path = sysconfig.get_path("scripts") + os.pathsep + os.environ.get("PATH", "")
    with patch.dict(os.environ, PATH=path):
        step(coursedir=folder, config=config, log=logging.getLogger("nbgrader")).start()


def build(course: Path) -> None:
    """Write ``source/`` for the instructor and ``projects/``; nbgrader makes ``release/``."""
    if course.exists() and (not course.is_dir() or any(course.iterdir())):
        raise InputError(f"{course} is not an empty folder, and may hold marks: choose another")
    notebooks = {source.stem: instructor_notebook(source) for source in SOURCES}
    for name, notebook in notebooks.items():
        folder = course / "source" / name
        folder.mkdir(parents=True)
        nbformat.write(notebook, folder / f"{name}.ipynb")
    (course / "projects").mkdir()
    for source in PROJECTS:
        nbformat.write(project_notebook(source), course / "projects" / f"{source.stem}.ipynb")
    (course / "nbgrader_config.py").write_text(CONFIG, "utf-8")
    if SOURCES:  # The site's archive of the source has none.
        run_nbgrader(GenerateAssignment, course)


def write_handouts(path: Path) -> None:
    """Write a zip archive of all that students get, for the book's site. It has no solutions."""
    with tempfile.TemporaryDirectory() as folder:
        course = Path(folder)
        build(course)
        handouts = {"assignments": "release/*/*.ipynb", "projects": "projects/*.ipynb"}
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            for kind, pattern in handouts.items():
                for notebook in sorted(course.glob(pattern)):
                    archive.write(notebook, f"{kind}/{notebook.name}")


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser("python -m coursework.build", description="Make a course.")
    parser.add_argument("folder", type=Path, help="a new or empty folder for the course")
    course = parser.parse_args(arguments).folder
    try:
        build(course)
    except (InputError, NbGraderException, OSError) as error:
        parser.exit(2, f"{error}\n")
    print(f"For students: {course / 'release'} and {course / 'projects'}")
    print(f"With solutions: {course / 'source'}")


if __name__ == "__main__":
    main()
