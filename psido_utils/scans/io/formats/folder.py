"""A folder with a picture for each view, and flat and dark fields among or beside them."""

import re
import tempfile
import warnings
from collections import defaultdict
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import IO, Any

from ....errors import InputError
from ..arrays import LazyArray, Unavailable, reading, stacked
from ..scan import Contents, Scan
from . import npy, pictures

SUFFIXES = (*pictures.SUFFIXES, ".npy")
# What beamlines and scanners call these frames: "ob" is an open beam, "io" an incident one,
# "dc" a dark current and "di" a dark image.
_FIELD_WORDS = {
    "flat": re.compile(r"(flat|white|bright|ref|open|gain)(s|fields?|beam|hst)?|ff|ob|io|bak"),
    "dark": re.compile(r"dark(s|fields?|current|end|hst)?|df|dk|dc|di"),
}
# The words that may go with those in a name outside the folder.
_PLAIN_WORDS = frozenset(
    ["field", "fields", "beam", "current", "data", "image", "images", "frames"]
    + ["before", "after", "pre", "post", "start", "end", "mean", "avg"]
)
_NUMBER = re.compile(r"([-+]?)(\d+)(\.\d+)?")  # a sign, the whole part and the decimals

Series = dict[str, list[Path]]  # files whose names differ only in their numbers, written as #


def read(path: Path, files: ExitStack) -> Contents:
    """Each series of pictures in the folder and its subfolders. The longest is the scan."""
    scratch = files.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    with reading(path):
        series = _series(path)
        if not series:
            raise InputError(f"it is a folder with no {', '.join(SUFFIXES)} files")
    kinds = _kinds(series)
    # A lone picture is a preview. If every series is named as a field, so is the sample.
    views = [name for name in series if not kinds[name] and len(series[name]) > 1] or list(series)
    # Pictures in the folder itself come before those of a subfolder, such as a reconstruction.
    views = [name for name in views if "/" not in name] or views
    longest = max(len(series[name]) for name in views)
    rivals = [name for name in views if 2 * len(series[name]) > longest]
    return Contents({}, {name: partial(_gather, path, series, name, scratch) for name in rivals})


def natural_order(paths: list[Path]) -> list[Path]:
    """Sort the files of one series by the numbers in their names.

    >>> [path.stem for path in natural_order([Path("view-10.tif"), Path("view-9.tif")])]
    ['view-9', 'view-10']
    """
    keys: list[list[float]] = [[] for _ in paths]
    for column in zip(*(_NUMBER.findall(path.stem) for path in paths), strict=True):
        # A dash in every name is a hyphen. After a fixed number, as in scan3.10, a dot is a dot.
        is_signed = any(sign != "-" for sign, _, _ in column)
        is_counter = len({whole for _, whole, _ in column}) == 1
        for key, (sign, whole, decimals) in zip(keys, column, strict=True):
            size = int(decimals[1:] or 0) if is_counter else float(whole + decimals)
            key.append(-size if is_signed and sign == "-" else size)
    return [path for _, path in sorted(zip(keys, paths, strict=True))]


def _entries(folder: Path) -> list[Path]:
    """What a folder shows: macOS leaves a hidden ``._name.tif`` beside each file that it copies."""
    return sorted(path for path in folder.iterdir() if not path.name.startswith("."))


def _is_picture(path: Path) -> bool:
    return path.suffix.lower() in SUFFIXES and not path.is_dir()


def _series(folder: Path) -> Series:
    series = defaultdict(list)
    for entry in _entries(folder):
        prefix, paths = (f"{entry.name}/", _entries(entry)) if entry.is_dir() else ("", [entry])
        for path in filter(_is_picture, paths):
            series[prefix + _NUMBER.sub("#", path.stem) + path.suffix.lower()].append(path)
    ordered = {name: natural_order(paths) for name, paths in series.items()}
    # Names that differ in their letters too, as with a random tag in each, make no series.
    plain = [name for name in ordered if not _kind(_words(name))]
    if len(plain) > 2 and all(len(ordered[name]) == 1 for name in plain):
        ordered["*"] = sorted((ordered.pop(name)[0] for name in plain), key=_padded)
    return ordered


def _padded(path: Path) -> str:
    """The path with zeros before each number, so that 9 sorts before 10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), str(path))


def _words(name: str) -> set[str]:
    """The words of a name without its extension: ``scan_DarkField#.tif`` has three."""
    stem = re.sub(r"\.(tiff?|png|npy)$", "", name, flags=re.I)
    return {word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", stem)}


def _kind(words: set[str]) -> str:
    """``"dark"``, ``"flat"`` or nothing. A ``dark_ref`` is dark."""
    for kind in ("dark", "flat"):
        if any(map(_FIELD_WORDS[kind].fullmatch, words)):
            return kind
    return ""


def _kinds(series: Series) -> dict[str, str]:
    """What each series shows: ``"dark"``, ``"flat"`` or nothing."""
    kinds = {name: _kind(_words(name)) for name in series}
    if any(len(series[name]) > 1 and not kinds[name] for name in series):
        return kinds
    # No views are left, so the longest series has a name such as white_oak. Its words are the
    # sample's, and mean nothing in white_oak_dark.
    sample = _words(max(series, key=lambda name: len(series[name])))
    for name in series:
        if _words(name) > sample:
            kinds[name] = _kind(_words(name) - sample)
    return kinds


def _fields_beside(folder: Path, kind: str) -> list[Path]:
    """The pictures of a neighbour such as ``flats/`` or ``dark.tif``.

    A neighbour that names anything else, as ``scan2_flats`` does beside ``scan1``, is not ours.
    """
    folder = folder.absolute() if folder.name not in ("", "..") else folder.resolve()
    found: list[Path] = []
    for entry in sorted(folder.parent.glob("[!.]*")):
        rest = entry.name.removeprefix(folder.name)
        own = _words(rest) - _PLAIN_WORDS
        # The sample's name may be shared, but then its numbers must be too.
        if own & _words(folder.name):
            own -= _words(folder.name)
            if re.findall(r"\d+", entry.stem) != re.findall(r"\d+", folder.name):
                continue
        is_other_number = rest != entry.name and rest[:1].isdigit()
        if is_other_number or not own or any(_kind({word}) != kind for word in own):
            continue
        found += filter(_is_picture, _entries(entry) if entry.is_dir() else [entry])
    return found


def _stack(paths: list[Path], scratch: IO[bytes], like: Any = None) -> LazyArray:
    """The files as ``[frame, row, column]``. Their frames must be those of ``like``, if given."""
    parts: list[LazyArray] = []
    for path in paths:
        with reading(path):
            if path.suffix.lower() == ".npy":
                part = npy.open_npy(path)
            else:  # OME's metadata would bring in the folder's other files, once for each of them
                part = pictures.open_pages(path, scratch, is_ome=False)
            like = part if like is None else like
            if part.dtype.kind not in "biuf" or len(part.shape) not in (2, 3):
                raise InputError(f"it holds {part.dtype} of shape {part.shape}, not grey pictures")
            if part.shape[-2:] != like.shape[-2:]:
                raise InputError(
                    f"its shape is {part.shape[-2:]}, but the projections have {like.shape[-2:]}"
                )
        parts.append(part)
    return stacked(parts)


def _span(paths: list[Path]) -> str:
    first, last = (f"{path.absolute().parent.name}/{path.name}" for path in (paths[0], paths[-1]))
    return first if len(paths) == 1 else f"{len(paths)} files from {first} to {last}"


def _gather(folder: Path, series: Series, chosen: str, scratch: IO[bytes]) -> Scan:
    views, kinds = series[chosen], _kinds(series) | {chosen: "views"}
    data = _stack(views, scratch)
    notes, sources = [f"projections: {_span(views)}"], list(views)
    fields: dict[str, Any] = {}
    for kind in _FIELD_WORDS:
        inside = [path for name in series if kinds[name] == kind for path in series[name]]
        if not (paths := inside or _fields_beside(folder, kind)):
            continue
        sources += paths
        try:
            fields[kind] = _stack(paths, scratch, like=data)
            notes.append(f"{kind}: {_span(paths)}")
        except InputError as error:
            if inside:
                fields[kind] = Unavailable(f"{error}; move it, or give `{kind}`")
            else:  # a neighbour may be another scan's
                warnings.warn(f"a {kind} field nearby is not used: {error}", stacklevel=2)
    if left_out := [name for name in series if not kinds[name]]:
        notes.append(f"left out: {', '.join(left_out[:8])}")
    scan = Scan(data, **fields, view_axis=0, notes=tuple(notes), sources=tuple(sources))
    scan.set_pixel(*data.attrs.get("pixel", ()))
    return scan
