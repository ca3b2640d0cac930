"""Tables of numbers in text files, as scripts and spreadsheets save them.

The steps are: decode the text, split it into cells, take off the headers, turn the cells into
numbers, and set the angles and the labels apart from the measurements.
"""

from __future__ import annotations

import codecs
import csv
import re
import warnings
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...files import PathLike

MAX_TEXT_BYTES = 2**28

Rows = dict[int, list[str]]
"""The cells of each line, by the line's number."""

# From # to the end of the line, unless it is a spreadsheet's error, such as #N/A or #DIV/0!.
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?]).*")
_NUMBER = re.compile(
    r"""[-+]? (
        (\d+[.,]?\d* | [.,]\d+) (e[-+]?\d+)?  # 12, 1.5, 1,5 or .5, and an exponent
        | nan | inf | infinity
    )""",
    re.IGNORECASE | re.VERBOSE,
)
_WITH_THOUSANDS = re.compile(r"[-+]?\d{1,3}([.,'\s]\d{3})+([.,]\d+)?")  # 1,234.5 or 1 234,5
_THOUSANDS_OR_DECIMALS = re.compile(r"-?[1-9]\d{0,2}[.,]\d{3}")  # 1,234
_WITH_DECIMAL_COMMA = re.compile(r"-?\d+(,\d+)?")
# What a spreadsheet shows in place of a plain number. It is refused, not skipped as a title.
_SPOILED_NUMBER = re.compile(
    r"""\([\d.,]+\) | [\d.,]+-  # a negative number in accounting: (30.5) or 30.5-
    | [-+]?[\d.,]+\W  # with a symbol after it
    | \#.* | n/?a | null | none""",
    re.IGNORECASE | re.VERBOSE,
)
# East Asian keyboards type wide forms of the ASCII characters, in the same order from U+FF01.
_PLAIN_CHARACTERS = {0xFF01 + k: chr(ord("!") + k) for k in range(94)} | {
    ord("\N{MINUS SIGN}"): "-",
    ord("\N{DEGREE SIGN}"): "",
}
_NUMBER_WORDS = re.compile(r"nan|infinity|inf|(?<=[\d.,])e(?=[-+\d])", re.IGNORECASE)
_ANGLE_HEADING = re.compile(r"\s*(angle|theta|θ)", re.IGNORECASE)
# A line of nothing but these is blank. DOS ends a file with \x1a, and \xa0 is a no-break space.
_FILLERS = ' \t,;"\x1a\xa0'
_SAMPLE_LINES = 5
_MIN_LABELS = 5
_LABEL_ROUNDING = 0.02
"""How unevenly labels may be spaced, as a share of their step, from being rounded."""
_MIN_SHARE_OF_WORDS = 0.25
"""A line with fewer words than this among its cells is data with a slip in it, not a header."""


def read_table(path: PathLike) -> dict[str, np.ndarray]:
    """Read the numbers in a text file.

    Titles, headers, comments and blank lines are skipped, and an empty cell is NaN. A first row
    or column of evenly spaced labels, or a column of text, is left out with a warning.

    Parameters
    ----------
    path : path
        Cells split by commas, semicolons, tabs or spaces, with decimal points or commas.

    Returns
    -------
    dict
        ``"table"``, of shape (rows, columns), and ``"angles"``, of shape (rows,), if one column
        is headed as angles or is the first of a ``.tlt`` file.
    """
    if Path(path).stat().st_size > MAX_TEXT_BYTES:
        raise InputError(f"it is over the limit of {MAX_TEXT_BYTES >> 20} MB for text; use .npy")
    text = _decode(Path(path).read_bytes())
    headers, rows = _split_headers(_without_text_columns(_rows(text), path))
    if len(headers[-1]) == 1:
        rows = _rejoin_decimal_commas(rows)
    table = _numbers(rows)

    # A spreadsheet's table need not start in column A, and lines may end in a separator.
    used = [k for k in range(table.shape[1]) if any(row[k] for row in rows.values())]
    filled = slice(used[0], used[-1] + 1)
    table, headers = table[:, filled], [row[filled] for row in headers]

    if len(table) > 1 and _are_labels(table[0, 1:]):
        warnings.warn(f"the first row of {path} is taken for labels", stacklevel=2)
        table = table[1:]
    found = {}
    column = _angle_column(table, headers, text)
    if column is None and _starts_with_tilts(table, path):
        column = 0
    if column is not None:
        found["angles"], table = table[:, column], np.delete(table, column, axis=1)
    if column != 0 and table.shape[1] > 1 and _are_labels(table[:, 0]):
        warnings.warn(f"the first column of {path} is taken for labels", stacklevel=2)
        table = table[:, 1:]
    return {"table": table, **found}


def _decode(raw: bytes) -> str:
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return raw.decode("utf-32")
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return raw.decode("utf-16")
    if b"\0" in raw[:2]:  # UTF-16 with no mark: one byte of a Latin letter or a digit is zero
        return raw.decode("utf-16-le" if raw[0] else "utf-16-be")
    # Digits are the same in every code page, and titles are not read.
    return raw.decode("utf-8-sig", errors="replace")


def _words(row: list[str]) -> list[str]:
    """The cells that are neither numbers nor empty."""
    return [cell for cell in row if cell and not _NUMBER.fullmatch(cell)]


def _to_float(cell: str) -> float:
    return float(cell.replace(",", ".")) if cell else np.nan


def _has_text(line: str) -> bool:
    """Whether a line has letters other than those of numbers, such as the e of 1e-3."""
    return any(map(str.isalpha, _NUMBER_WORDS.sub("", line)))


def _separator(lines: list[str]) -> str:
    """What splits the cells, judged from the last lines of numbers. A space stands for any run."""
    sample = ""
    for line in reversed(lines):
        if not _has_text(line):
            sample += line.strip() + "\n"
        if sample.count("\n") == _SAMPLE_LINES:
            break
    if not sample:  # there is a column of text
        sample = "\n".join(line.strip() for line in lines[-_SAMPLE_LINES:])
    for mark in ";\t|":
        if mark in sample:
            return mark
    # A decimal comma, as in "1,5 2,5", never touches a space or follows a quote.
    commas_split_cells = any(pair in sample for pair in (", ", " ,", '",'))
    return " " if " " in sample and not commas_split_cells else ","


def _rows(text: str) -> Rows:
    """The cells of the lines that hold something."""
    lines = {}
    for number, line in enumerate(text.translate(_PLAIN_CHARACTERS).splitlines(), 1):
        line = _COMMENT.sub("", line)
        if line.strip(_FILLERS):
            lines[number] = line
    separator = _separator(list(lines.values()))
    if separator == " ":
        return {number: line.replace('"', "").split() for number, line in lines.items()}
    reader = csv.reader(lines.values(), delimiter=separator, skipinitialspace=True)
    return {n: [cell.strip() for cell in row] for n, row in zip(lines, reader, strict=False)}


def _without_text_columns(rows: Rows, path: PathLike) -> Rows:
    """Leave out the columns that hold no number at all, such as file names beside angles."""
    width = len(next(reversed(rows.values()), []))
    full = [row for row in rows.values() if len(row) == width]
    data = [row for row in full if any(map(_NUMBER.fullmatch, row))]
    is_text = [
        all(_has_text(row[k]) and not _SPOILED_NUMBER.fullmatch(row[k]) for row in data)
        for k in range(width)
    ]
    if len(data) < 2 or not any(is_text):
        return rows
    warnings.warn(f"column {is_text.index(True) + 1} of {path} is text, and left out", stacklevel=3)
    kept = [k for k in range(width) if not is_text[k]]
    return {n: [row[k] for k in kept] if len(row) == width else row for n, row in rows.items()}


def _are_labels(values: np.ndarray) -> bool:
    """Whether these are evenly spaced labels, rather than measurements."""
    if len(values) < _MIN_LABELS:
        return False
    steps = np.diff(values)
    return bool(steps[0] != 0 and np.allclose(steps, steps[0], rtol=_LABEL_ROUNDING, atol=0))


def _is_header(row: list[str]) -> bool:
    words = _words(row)
    if not words:
        return False
    if len(row) > 1 and all(map(_WITH_THOUSANDS.fullmatch, words)):
        raise InputError(f"{words[0]} holds a thousands separator; save it without")
    filled = [cell for cell in row if cell]
    if all(map(_SPOILED_NUMBER.fullmatch, words)):
        return False
    if len(words) >= _MIN_SHARE_OF_WORDS * len(filled):
        return True
    # One word may also head a row of labels, as in "angle,0,1,2,3,4".
    return words == row[:1] and _are_labels(np.array([_to_float(cell) for cell in row[1:]]))


def _split_headers(rows: Rows) -> tuple[list[list[str]], Rows]:
    """The titles and headers, after one that is blank so that there is always a last; the rest."""
    headers, rest = [[""]], dict(rows)
    for number, row in rows.items():
        if not _is_header(row):
            return headers, rest
        headers.append(rest.pop(number))
    words = _words(headers[-1])
    hint = f": its last line has {words[0][:30]!r}" if words else ""
    raise InputError(f"it holds no table of numbers{hint}")


def _rejoin_decimal_commas(rows: Rows) -> Rows:
    """Mend a column such as 30,5 that was split in two, unless it is a counter and a value."""
    lines = {number: ",".join(row) for number, row in rows.items()}
    if not all(map(_WITH_DECIMAL_COMMA.fullmatch, lines.values())):
        return rows
    firsts, lasts = [row[0] for row in rows.values()], {row[-1] for row in rows.values()}
    # In 0,0 1,0 2,0 the second part never changes, so it is decimals after all.
    if _is_counter([_to_float(cell) for cell in firsts]) and len(lasts) > 1:
        return rows
    return {number: [line] for number, line in lines.items()}


def _is_counter(values: list[float]) -> bool:
    """Whether these are 0, 1, 2, ... or 1, 2, 3, ..."""
    return values[0] in (0, 1) and bool(np.all(np.diff(values) == 1))


def _numbers(rows: Rows) -> np.ndarray:
    width = len(next(iter(rows.values())))
    for number, row in rows.items():
        if words := _words(row):
            raise InputError(f"line {number} holds {words[0][:30]!r}, which is not a plain number")
        if len(row) != width:
            raise InputError(f"line {number} has {len(row)} values, but the first has {width}")
    cells = [cell for row in rows.values() for cell in row]
    _check_marks(cells)
    return np.array([_to_float(cell) for cell in cells]).reshape(-1, width)


def _check_marks(cells: list[str]) -> None:
    """Refuse points and commas that may be thousands separators."""
    with_point = [cell for cell in cells if "." in cell]
    with_comma = [cell for cell in cells if "," in cell]
    if with_point and with_comma:
        raise InputError(f"it mixes {with_point[0]} and {with_comma[0]}; use one decimal mark")
    marked = with_point + with_comma
    # 1,234 beside 987 is likely a count; beside 0,987 it is not.
    has_hundreds = any(len(cell) == 3 and cell.isdigit() for cell in cells)
    if marked and has_hundreds and all(map(_THOUSANDS_OR_DECIMALS.fullmatch, marked)):
        raise InputError(f"{marked[0]} may hold a thousands separator; save it without")


def _commented_headers(text: str, width: int) -> list[list[str]]:
    """The comments that have a name for each column: ``numpy.savetxt`` writes its header so."""
    headers = []
    for line in re.findall(r"^#(.*)", text, re.MULTILINE):
        separator = "[,;\t]" if re.search("[,;\t]", line) else " +"
        names = re.split(separator, line.strip())
        if len(names) == width and all(names):
            headers.append(names)
    return headers


def _angle_column(table: np.ndarray, headers: list[list[str]], text: str) -> int | None:
    """The one column that is headed as angles. If many are, each of them is a view."""
    width, steps = table.shape[1], np.diff(table[:, 0])
    if width == 1:
        return None
    is_ordered = np.all(steps > 0) or np.all(steps < 0)
    # A row of units may follow the header, so every row is tried.
    for row in headers + _commented_headers(text, width):
        named = [k for k, name in enumerate(row) if _ANGLE_HEADING.match(name)]
        # A title may start with "Angle" too, but has no name for the other columns.
        names_every_column = len([name for name in row if name]) >= width
        if named == [0] and (is_ordered or names_every_column):
            return 0
        if len(named) == 1 and len(row) == width and all(row[1:]):  # an index may have no name
            return named[0]
    return None


def _starts_with_tilts(table: np.ndarray, path: PathLike) -> bool:
    """Whether this is a tilt file with a second column, such as the dose, after the angles."""
    is_tilt_file = Path(path).suffix.lower() in (".tlt", ".rawtlt")
    has_two_columns = len(table) > 1 and table.shape[1] == 2
    return is_tilt_file and has_two_columns and not _is_counter(table[:, 0].tolist())
