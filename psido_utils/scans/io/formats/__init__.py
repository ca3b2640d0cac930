"""One reader for each file format. Large arrays stay on disk until they are indexed."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from ....errors import InputError
from ..arrays import MAX_PLANE, MAX_SIDE, MAX_VALUES, LazyArray, check_size, load
from ..scan import Contents
from ..tables import read_table
from . import folder, hdf5, matlab, mrc, npy, pictures
from .faults import reading

__all__ = [
    "MAX_PLANE",
    "MAX_SIDE",
    "MAX_VALUES",
    "READERS",
    "LazyArray",
    "check_size",
    "load",
    "open_arrays",
    "open_contents",
]


def _read_text(path: Path, files: ExitStack) -> Contents:
    return Contents(read_table(path))


READERS: dict[str, Callable[[Path, ExitStack], Contents]] = {
    ".npy": npy.read_npy,
    ".npz": npy.read_npz,
    ".mat": matlab.read,
    **dict.fromkeys([".h5", ".hdf5", ".hdf", ".nxs", ".nx"], hdf5.read),
    **dict.fromkeys([".mrc", ".mrcs", ".st", ".ali", ".preali"], mrc.read),
    **dict.fromkeys(pictures.SUFFIXES, pictures.read),
    **dict.fromkeys([".csv", ".tsv", ".txt", ".dat", ".tlt", ".rawtlt"], _read_text),
}


def open_contents(path: Path, files: ExitStack) -> Contents:
    """Open a file of any format, or a folder of projections.

    Parameters
    ----------
    path : Path
        A file's extension, in any case, chooses the reader.
    files : ExitStack
        Takes the files that are opened. The arrays can be read until it is closed.

    Returns
    -------
    Contents
        With the arrays of real numbers only.
    """
    if path.is_dir():
        return folder.read(path, files)
    with reading(path):
        if not path.is_file():
            raise InputError("it is not a file" if path.exists() else "there is no such file")
        if path.suffix.lower() not in READERS:
            raise InputError(f"its extension is none of {', '.join(READERS)}")
        if not path.stat().st_size:
            raise InputError("it is empty")
        contents = READERS[path.suffix.lower()](path, files)
        contents.arrays = {
            name: array for name, array in contents.arrays.items() if array.dtype.kind in "biuf"
        }
        if not contents.arrays and not contents.dead_links:
            raise InputError("it holds no real numbers (pickled objects are never loaded)")
    return contents


def open_arrays(path: Path, files: ExitStack) -> dict[str, Any]:
    """The arrays of ``open_contents``, by name."""
    return open_contents(path, files).arrays
