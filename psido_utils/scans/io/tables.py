"""Tables of numbers in text files, as scripts and spreadsheets save them."""

import csv
import re
import unicodedata
import warnings
from itertools import takewhile
from pathlib import Path

import charset_normalizer
import numpy as np

from ...errors import InputError
from ...files import PathLike

MAX_TEXT_BYTES = 2**28

Rows = dict[int, list[str]]  # the cells of each line, by the line's number

# Digits are the same in every code page, so one stands for them all.
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "latin_1"]
# From # to the end of the line, unless it is a spreadsheet's error, such as #N/A or #DIV/0!.
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?]).*")
_NUMBER = re.compile(r"[-+]?((\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?|nan|inf|infinity)", re.I)
_WITH_THOUSANDS = re.compile(r"[-+]?\d{1,3}([.,'\s]\d{3})+([.,]\d+)?")  # 1,234.5 or 1 234,5
_THOUSANDS_OR_DECIMALS = re.compile(r"-?[1-9]\d{0,2}[.,]\d{3}")  # 1,234
# What a spreadsheet shows in place of a plain number: (30.5), 30.5-, 3%, #N/A. It is no title.
_SPOILED_NUMBER = re.compile(r"\([\d.,]+\)|[-+]?[\d.,]+\W|[^\w\s][\d.,]+|#.*|n/?a|null|none", re.I)
_ANGLE_HEADING = re.compile(r"\s*(angle|theta|tilt|θ)", re.I)
_FILLERS = ' \t,;"\x1a'  # a line of nothing but these is blank; DOS ends a file with the last
_SAMPLE_LINES = 5
_MIN_LABELS = 5
_LABEL_ROUNDING = 0.02  # how unevenly labels may be spaced, as a share of their step
_MIN_SHARE_OF_WORDS = 0.25  # a line with fewer is data with a slip in it, not a header


def read_table(path: PathLike) -> dict[str, np.ndarray]:
    """A text file's numbers as ``"table"``, and its column of ``"angles"`` if it has one."""
    if Path(path).stat().st_size > MAX_TEXT_BYTES:
        raise InputError(f"it is over the limit of {MAX_TEXT_BYTES >> 20} MB for text; use .npy")
    text = str(charset_normalizer.from_path(path, cp_isolation=_ENCODINGS, threshold=99).best())
    text = unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-").replace("°", "")
    rows = _without_text_columns(_rows(text), path)
    headers = list(takewhile(_is_header, rows.values()))
    if not (rows := dict(list(rows.items())[len(headers) :])):
        hint = f": its last line has {_words(headers[-1])[0][:30]!r}" if headers else ""
        raise InputError(f"it holds no table of numbers{hint}")
    table = _numbers(rows)

    # A spreadsheet's table need not start in column A, and lines may end in a separator.
    used = [k for k in range(table.shape[1]) if any(row[k] for row in rows.values())]
    filled = slice(used[0], used[-1] + 1)
    table, headers = table[:, filled], [row[filled] for row in headers]

    if len(table) > 1 and _are_labels(table[0, 1:]):
        warnings.warn(f"the first row of {path} is taken for labels", stacklevel=2)
        table = table[1:]
    found = {}
    column = _angle_column(table, headers + _commented_headers(text, table.shape[1]), path)
    if column is not None:
        found["angles"], table = table[:, column], np.delete(table, column, axis=1)
    elif table.shape[1] == 3 and not _is_counter(table[:, 0]):  # Euler angles have no labels
        return {"table": table}
    if column != 0 and table[:, 1:].size and np.ptp(table[:, 1:]) and _are_labels(table[:, 0]):
        warnings.warn(f"the first column of {path} is taken for labels", stacklevel=2)
        table = table[:, 1:]
    return {"table": table, **found}


def _words(row: list[str]) -> list[str]:
    """The cells that are neither numbers nor empty."""
    return [cell for cell in row if cell and not _NUMBER.fullmatch(cell)]


def _to_floats(cells: list[str]) -> np.ndarray:
    return np.array([cell.replace(",", ".") or "nan" for cell in cells], float)


def _has_text(line: str) -> bool:
    """Whether a line has letters other than those of numbers, such as the e of 1e-3."""
    return any(map(str.isalpha, _NUMBER.sub("", line)))


def _separator(lines: list[str]) -> str:
    """What splits the cells, judged from the last lines of numbers. A space stands for any run."""
    numeric = [line.strip() for line in lines if not _has_text(line)]
    sample = "\n".join((numeric or [line.strip() for line in lines])[-_SAMPLE_LINES:])
    for mark in ";\t|":
        if mark in sample:
            return mark
    # A decimal comma, as in "1,5 2,5", never touches a space or follows a quote.
    if " " in sample and not any(pair in sample for pair in (", ", " ,", '",')):
        return " "
    if not numeric or not all(re.fullmatch(r"[-+]?\d+(,\d+)?", line) for line in numeric):
        return ","
    # Lines such as 10,5. A header, or a line with no comma, tells how many columns there are.
    header = next(reversed([line for line in lines if _has_text(line)]), "")
    if re.fullmatch(r"[^,]*[^, ],[^,]+", header):
        return ","
    decimals = [line for line in numeric if re.search(r",0*[1-9]", line)]
    if decimals and all("," in line for line in numeric) and not _ANGLE_HEADING.match(header):
        raise InputError(
            f"{decimals[0]} is ambiguous: it may be one number with a decimal comma, or two; "
            "use decimal points, or put a space between the columns"
        )
    return ";"


def _rows(text: str) -> Rows:
    """The cells of the lines that hold something."""
    every_line = enumerate((_COMMENT.sub("", line) for line in text.splitlines()), 1)
    lines = {number: line for number, line in every_line if line.strip(_FILLERS)}
    separator = _separator(list(lines.values()))
    if separator == " ":
        return {number: line.replace('"', "").split() for number, line in lines.items()}
    reader = csv.reader(lines.values(), delimiter=separator, skipinitialspace=True)
    return {n: [cell.strip() for cell in row] for n, row in zip(lines, reader, strict=False)}


def _without_text_columns(rows: Rows, path: PathLike) -> Rows:
    """Leave out the columns that hold no number at all, such as file names beside angles."""
    width = len(next(reversed(rows.values()), []))
    data = [row for row in rows.values() if len(row) == width and any(map(_NUMBER.fullmatch, row))]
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
    steps = np.diff(values)
    is_long = len(values) >= _MIN_LABELS
    return is_long and steps[0] != 0 and np.allclose(steps, steps[0], _LABEL_ROUNDING, atol=0)


def _is_counter(values: np.ndarray) -> bool:
    """Whether these are 0, 1, 2, ... or 1, 2, 3, ..."""
    return values[0] in (0, 1) and bool(np.all(np.diff(values) == 1))


def _is_header(row: list[str]) -> bool:
    words = _words(row)
    if all(map(_SPOILED_NUMBER.fullmatch, words)):
        return False
    if len(row) > 1 and all(map(_WITH_THOUSANDS.fullmatch, words)):
        raise InputError(f"{words[0]} holds a thousands separator; save it without")
    is_wordy = len(words) >= _MIN_SHARE_OF_WORDS * sum(map(bool, row))
    # One word may also head a row of labels, as in "angle,0,1,2,3,4".
    return is_wordy or (words == row[:1] and _are_labels(_to_floats(row[1:])))


def _numbers(rows: Rows) -> np.ndarray:
    """The rows' numbers. Points and commas that may be thousands separators are refused."""
    width = len(next(iter(rows.values())))
    for number, row in rows.items():
        if words := _words(row):
            raise InputError(f"line {number} holds {words[0][:30]!r}, which is not a plain number")
        if len(row) != width:
            raise InputError(f"line {number} has {len(row)} values, but the first has {width}")
    cells = [cell for row in rows.values() for cell in row]
    with_point, with_comma = ([cell for cell in cells if mark in cell] for mark in ".,")
    if with_point and with_comma:
        raise InputError(f"it mixes {with_point[0]} and {with_comma[0]}; use one decimal mark")
    marked = with_point + with_comma
    # 1,234 beside 987 is likely a count; beside 0,987 it is not.
    has_hundreds = any(len(cell) == 3 and cell.isdigit() for cell in cells)
    if marked and has_hundreds and all(map(_THOUSANDS_OR_DECIMALS.fullmatch, marked)):
        raise InputError(f"{marked[0]} may hold a thousands separator; save it without")
    return _to_floats(cells).reshape(-1, width)


def _commented_headers(text: str, width: int) -> list[list[str]]:
    """The comments that have a name for each column: ``numpy.savetxt`` writes its header so."""
    comments = [line.strip() for line in re.findall(r"^#(.*)", text, re.MULTILINE)]
    split = [re.split("[,;\t]" if re.search("[,;\t]", line) else " +", line) for line in comments]
    return [names for names in split if len(names) == width and all(names)]


def _angle_column(table: np.ndarray, headers: list[list[str]], path: PathLike) -> int | None:
    """The one column that is headed as angles. If many are, each of them is a view."""
    width, steps = table.shape[1], np.diff(table[:, 0])
    if width == 1 or len(table) == 1:
        return None
    is_ordered = np.all(steps > 0) or np.all(steps < 0)
    for row in headers:  # a row of units may follow the header
        named = [k for k, name in enumerate(row[:width]) if _ANGLE_HEADING.match(name)]
        if len(named) != 1 or not np.ptp(table[:, named[0]]):
            continue
        # A title may start with "Angle" too, but has no name for the other columns.
        if (named == [0] and is_ordered) or (len(row) == width and all(row[1:])):
            return named[0]
    # A tilt file may have a second column, such as the dose, after the angles.
    is_tilt_file = Path(path).suffix.lower() in (".tlt", ".rawtlt")
    return 0 if is_tilt_file and width == 2 and not _is_counter(table[:, 0]) else None
