"""MATLAB files: classic ones, which are read whole, and those of version 7.3, which are HDF5."""

from __future__ import annotations

import struct
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import scipy.io

from ....errors import InputError
from ..arrays import MAX_PLANE, check_size
from ..scan import Contents
from . import hdf5

MAX_MATLAB_BYTES = 8 * MAX_PLANE + 2**20
"""The largest matrix of doubles, and a little room for the rest of its struct."""
_HEADER_BYTES = 128
_COMPRESSED = 15  # the tag of a variable that is packed with zlib


def read(path: Path, files: ExitStack) -> Contents:
    """The file's numeric variables. A struct's fields are named ``struct/field``."""
    if h5py.is_hdf5(path):
        return hdf5.read(path, files)
    # A struct's shape says nothing of the arrays inside it.
    is_version_5 = scipy.io.matlab.matfile_version(path)[0] == 1
    if is_version_5 and max(_variable_bytes(path), default=0) > MAX_MATLAB_BYTES:
        raise InputError("a variable is over the size limit of 2 GiB; save the file with -v7.3")
    for _, shape, _ in scipy.io.whosmat(path):
        check_size(shape, MAX_PLANE)
    return Contents(dict(_fields(scipy.io.loadmat(path, simplify_cells=True))))


def _fields(record: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, np.ndarray]]:
    for name, value in record.items():
        if isinstance(value, dict):
            yield from _fields(value, f"{prefix}{name}/")
        elif isinstance(value, np.ndarray | float | int) and not name.startswith("__"):
            yield prefix + name, np.asarray(value)


def _variable_bytes(path: Path) -> Iterator[int]:
    """The unpacked length of each variable of a MATLAB 5 file, from the tag that starts it."""
    with path.open("rb") as file:
        is_little_endian = file.read(_HEADER_BYTES).endswith(b"IM")
        tag = struct.Struct("<II" if is_little_endian else ">II")
        while len(raw := file.read(tag.size)) == tag.size:
            kind, length = tag.unpack(raw)
            end = file.tell() + length
            if kind == _COMPRESSED:  # its own tag is the first thing inside
                _, length = tag.unpack(zlib.decompressobj().decompress(file.read(4096), tag.size))
            yield length
            file.seek(end)
