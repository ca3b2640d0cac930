"""One reader for each file format. Large arrays stay on disk until they are indexed."""

from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from ....errors import InputError
from ..arrays import reading
from ..scan import Contents
from ..tables import read_table
from . import folder, hdf5, matlab, mrc, npy, pictures

READERS: dict[str, Callable[[Path, ExitStack], Contents]] = {
    ".npy": lambda path, _: Contents({"array": npy.open_npy(path)}),
    ".npz": npy.read_npz,
    ".mat": matlab.read,
    **dict.fromkeys([".h5", ".hdf5", ".hdf", ".nxs", ".nx", ".hspy", ".emd"], hdf5.read),
    **dict.fromkeys(mrc.SUFFIXES, mrc.read),
    **dict.fromkeys(pictures.SUFFIXES, pictures.read),
    **dict.fromkeys(
        [".csv", ".tsv", ".txt", ".dat", ".tlt", ".rawtlt"],
        lambda path, _: Contents(read_table(path)),
    ),
}


def open_contents(path: Path, files: ExitStack) -> Contents:
    """The arrays of real numbers in a file or a folder. They can be read until ``files`` closes."""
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
            raise InputError("it holds no real numbers")
    return contents
