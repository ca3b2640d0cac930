"""numpy's ``.npy`` and ``.npz`` files. Nothing is ever unpickled."""

import shutil
import tempfile
import zipfile
from contextlib import ExitStack
from pathlib import Path
from typing import IO

import numpy as np

from ....errors import InputError
from ..arrays import LazyArray, check_size, mapped
from ..scan import Contents


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype, str]:
    """The shape, type and order of the array. The file is left at its first value."""
    npy = np.lib.format
    major_version, _ = npy.read_magic(file)
    read = npy.read_array_header_1_0 if major_version == 1 else npy.read_array_header_2_0
    shape, is_fortran, dtype = read(file)
    check_size(shape)
    return shape, dtype, "F" if is_fortran else "C"


def open_npy(path: Path) -> LazyArray:
    """The file's one array."""
    with path.open("rb") as file:
        shape, dtype, order = _header(file)
        if dtype.hasobject:
            raise InputError("it holds pickled objects, which are never loaded")
        return mapped(path.absolute(), file.tell(), shape, dtype, order)


def read_npz(path: Path, files: ExitStack) -> Contents:
    """The archive's arrays, each unpacked to a temporary file."""
    arrays = {}
    with zipfile.ZipFile(path) as archive:
        for name in archive.namelist():
            with archive.open(name) as member:
                shape, dtype, order = _header(member)
                if dtype.hasobject:
                    continue
                copy = files.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
                shutil.copyfileobj(member, copy)
            arrays[name.removesuffix(".npy")] = mapped(copy, 0, shape, dtype, order)
    return Contents(arrays)
