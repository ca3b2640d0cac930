"""MATLAB files: classic ones, which are read whole, and those of version 7.3, which are HDF5."""

from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import scipy.io

from ..arrays import MAX_PLANE, check_size
from ..scan import Contents
from . import hdf5


def read(path: Path, files: ExitStack) -> Contents:
    """The file's numeric variables. A struct's fields are named ``struct/field``."""
    if h5py.is_hdf5(path):
        return hdf5.read(path, files)
    for _, shape, _ in scipy.io.whosmat(path):
        check_size(shape, MAX_PLANE)
    return Contents(dict(_fields(scipy.io.loadmat(path, simplify_cells=True))))


def _fields(record: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, np.ndarray]]:
    for name, value in record.items():
        if isinstance(value, dict):
            yield from _fields(value, f"{prefix}{name}/")
        elif isinstance(value, np.ndarray | float | int) and not name.startswith("__"):
            yield prefix + name, np.asarray(value)
