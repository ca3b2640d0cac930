"""Tables of numbers in text files, as scripts and spreadsheets save them."""

from __future__ import annotations

import codecs
import csv
import re
import warnings
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..files import PathLike

MAX_TEXT_BYTES = 2**28
# A spreadsheet's #N/A or #DIV/0! is not a comment.
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?]).*")
_NUMBER = re.compile(r"[-+]?((\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?|nan|inf|infinity)|", re.I)
_GROUPED = re.compile(r"[-+]?\d{1,3}([.,'\s]\d{3})+([.,]\d+)?")


def _decode(raw: bytes) -> str:
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return raw.decode("utf-32")
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return raw.decode("utf-16")
    if b"\0" in raw[:2]:
        return raw.decode("utf-16-le" if raw[0] else "utf-16-be")
    # Digits are the same in every code page, and titles are not read.
    return raw.decode("utf-8-sig", errors="replace")


def _rows(text: str) -> dict[int, list[str]]:
    """The cells of the lines that hold something, by line number."""
    lines = {
        number: _COMMENT.sub("", line)
        for number, line in enumerate(text.replace("\u2212", "-").splitlines(), 1)
    }
    lines = {number: line for number, line in lines.items() if line.strip(' \t,;"\x1a\xa0')}
    numeric = [line.strip() for line in lines.values() if not re.search("[b-dg-hj-mo-z]", line)]
    sample = "\n".join(numeric[-5:])
    delimiter = next((mark for mark in ";\t|" if mark in sample), ",")
    if delimiter == "," and not re.search(r", | ,|\",", sample) and " " in sample:
        return {number: line.replace('"', "").split() for number, line in lines.items()}
    reader = csv.reader(lines.values(), delimiter=delimiter, skipinitialspace=True)
    return {n: [cell.strip() for cell in row] for n, row in zip(lines, reader, strict=False)}


def _is_ruler(values: np.ndarray) -> bool:
    """Whether these are evenly spaced labels, rather than measurements."""
    steps = np.diff(values)
    return len(steps) > 3 and steps[0] != 0 and np.allclose(steps, steps[0], rtol=0.02, atol=0)


def _check_marks(cells: list[str]) -> None:
    """Refuse points and commas that may be thousands separators."""
    marked = [[cell for cell in cells if mark in cell] for mark in ".,"]
    if all(marked):
        raise InputError(f"it mixes {marked[0][0]} and {marked[1][0]}; use one decimal mark")
    either = marked[0] + marked[1]
    grouped = either and all(re.fullmatch(r"-?[1-9]\d{0,2}[.,]\d{3}", cell) for cell in either)
    if grouped and any(re.fullmatch(r"\d{3}", cell) for cell in cells):
        raise InputError(f"{either[0]} may hold a thousands separator; save it without")


def _angle_column(table: np.ndarray, headers: list[list[str]], text: str) -> int | None:
    """The one column that is headed as angles. If many are, each of them is a view."""
    # numpy.savetxt writes its header as a comment.
    comments = [
        re.split("[,;\t]" if re.search("[,;\t]", line) else " +", line.strip())
        for line in re.findall(r"^#(.*)", text, re.M)
    ]
    width, steps = table.shape[1], np.diff(table[:, 0])
    is_ordered = np.all(steps > 0) or np.all(steps < 0)
    # A row of units may follow the header, and a title may start with "Angle" too.
    for row in (*headers, *(row for row in comments if len(row) == width and all(row))):
        named = [k for k, name in enumerate(row) if re.match(r"\s*(angle|theta|θ)", name, re.I)]
        if named == [0] and (is_ordered or sum(map(bool, row)) >= width):
            return 0
        if len(named) == 1 and len(row) == width and all(row[1:]):  # an index may have no name
            return named[0]
    return None


def read_table(path: PathLike) -> dict[str, np.ndarray]:
    """The numbers of a text file as ``"table"``, and as ``"angles"`` a column so headed.

    Titles, headers, comments and blank lines are skipped, and an empty cell is NaN. A first row
    or column of evenly spaced labels is left out, with a warning.
    """
    if Path(path).stat().st_size > MAX_TEXT_BYTES:
        raise InputError(f"it is over the limit of {MAX_TEXT_BYTES >> 20} MB for text; use .npy")
    text = _decode(Path(path).read_bytes())
    rows, headers = _rows(text), [[""]]
    for number, row in list(rows.items()):
        words = [cell for cell in row if not _NUMBER.fullmatch(cell)]
        if not words:
            break
        if len(row) > 1 and all(map(_GROUPED.fullmatch, words)):
            raise InputError(f"{words[0]} holds a thousands separator; save it without")
        # One word among many numbers is a slip in the data, unless it heads a row of labels.
        if 4 * len(words) < sum(map(bool, row)) and not (
            words == row[:1] and _is_ruler(np.array([c.replace(",", ".") for c in row[1:]], float))
        ):
            break
        headers.append(rows.pop(number))
    if not rows:
        word = next((cell for cell in headers[-1] if not _NUMBER.fullmatch(cell)), "")
        hint = f": its last line has {word[:30]!r}" if word else ""
        raise InputError(f"it holds no table of numbers{hint}")
    lines = [",".join(row) for row in rows.values()]
    if len(headers[-1]) == 1 and all(re.fullmatch(r"-?\d+(,\d+)?", line) for line in lines):
        # One column with decimal commas, unless it reads as a counter and a value.
        counts = all(row[0] == str(i + (lines[0][0] == "1")) for i, row in enumerate(rows.values()))
        if not counts or len({row[-1] for row in rows.values()}) == 1:
            rows = {number: [line] for number, line in zip(rows, lines, strict=True)}
    width = len(next(iter(rows.values())))
    for number, row in rows.items():
        if words := [cell for cell in row if not _NUMBER.fullmatch(cell)]:
            raise InputError(f"line {number} holds {words[0][:30]!r}, which is not a plain number")
        if len(row) != width:
            raise InputError(f"line {number} has {len(row)} values, but the first has {width}")
    cells = [cell for row in rows.values() for cell in row]
    _check_marks(cells)
    table = np.array([float(cell.replace(",", ".") or "nan") for cell in cells]).reshape(-1, width)
    used = np.flatnonzero([any(cells[column::width]) for column in range(width)])
    filled = slice(used[0], used[-1] + 1)
    table, headers, found = table[:, filled], [row[filled] for row in headers], {}
    if len(table) > 1 and _is_ruler(table[0, 1:]):
        warnings.warn(f"the first row of {path} is taken for labels", stacklevel=2)
        table = table[1:]
    column = _angle_column(table, headers, text) if table.shape[1] > 1 else None
    if column is not None:
        found["angles"], table = table[:, column], np.delete(table, column, axis=1)
    if column != 0 and table.shape[1] > 1 and _is_ruler(table[:, 0]):
        warnings.warn(f"the first column of {path} is taken for labels", stacklevel=2)
        table = table[:, 1:]
    return {"table": table, **found}
