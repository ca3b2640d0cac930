"""The arrays in a file, by name. Large ones stay on disk until they are indexed."""

from __future__ import annotations

import logging
import math
import shutil
import struct
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import h5py
import numpy as np
import scipy.io
import tifffile

from ..errors import InputError
from .tables import read_table

MAX_SIDE = 2**16
MAX_PLANE = 2**28
"""The most values in a sinogram, a TIFF page or a classic MATLAB file, which are read whole."""
MAX_VALUES = 2**37
MAX_MATLAB_BYTES = 8 * MAX_PLANE + 2**20
MATLAB_COMPRESSED = 15


def check_size(shape: tuple[int, ...], limit: int = MAX_VALUES) -> None:
    """Refuse a shape, as a header gives it, that no real scan has."""
    if math.prod(shape) > limit or (len(shape) > 1 and sorted(shape)[-2] > MAX_SIDE):
        raise InputError(
            f"an array of shape {shape} is over the size limit: {limit:,} values, {MAX_SIDE} a side"
        )


@dataclass
class LazyArray:
    """An array that is read only where it is indexed."""

    shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[tuple[slice, ...]], np.ndarray]

    def __getitem__(self, index: tuple[slice, ...]) -> np.ndarray:
        return self.read(index)


def _mapped(file: IO[bytes], shape: tuple[int, ...], dtype: np.dtype, order: Any = "C") -> Any:
    """The array that starts at the file's position."""
    start, size = file.tell(), math.prod(shape) * dtype.itemsize
    check_size(shape)
    if dtype.hasobject:  # pickled, and never loaded
        return LazyArray(shape, dtype, lambda index: np.empty(0))
    if file.seek(0, 2) < start + size:
        raise InputError(f"it is cut short: an array of shape {shape} does not fit in it")
    # Mapping anew for each read returns the pages, so memory does not grow with the stack.
    return LazyArray(
        shape,
        dtype,
        lambda index: np.array(np.memmap(file, dtype, "r", start, shape, order)[index]),
    )


def _npy_header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype, str]:
    npy = np.lib.format
    read = npy.read_array_header_1_0 if npy.read_magic(file)[0] == 1 else npy.read_array_header_2_0
    shape, is_fortran, dtype = read(file)
    check_size(shape)
    return shape, dtype, "F" if is_fortran else "C"


def _npy(path: Path, files: ExitStack) -> dict[str, Any]:
    file = files.enter_context(path.open("rb"))
    return {"array": _mapped(file, *_npy_header(file))}


def _npz(path: Path, files: ExitStack) -> dict[str, Any]:
    arrays = {}
    with zipfile.ZipFile(path) as archive:
        for name in archive.namelist():
            copy = files.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            with archive.open(name) as member:
                header = _npy_header(member)
                shutil.copyfileobj(member, copy)
            copy.seek(0)
            arrays[name.removesuffix(".npy")] = _mapped(copy, *header)
    return arrays


def _tiff(path: Path, files: ExitStack) -> dict[str, Any]:
    def refuse(record: logging.LogRecord) -> bool:
        # tifffile only logs a broken chain of pages, and would return a shorter stack.
        if record.levelno >= logging.ERROR:
            errors.append(record.getMessage())
        return False

    errors: list[str] = []
    copy = files.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    tifffile.logger().addFilter(refuse)
    try:
        with tifffile.TiffFile(path) as tiff:
            series = tiff.series
            first = series[0]
            if first.axes.endswith("S"):
                raise InputError("it is a colour picture; save the measured values in grey")
            if any((part.shape, part.dtype) != (first.shape, first.dtype) for part in series):
                raise InputError("its pages differ in shape or type")
            shape = first.shape if len(series) == 1 else (len(series), *first.shape)
            check_size(shape)
            check_size(first.keyframe.shape, MAX_PLANE)
            if len(series) == 1 and first.dataoffset is not None:
                file = files.enter_context(path.open("rb"))
                file.seek(first.dataoffset)
                array = _mapped(file, shape, first.dtype.newbyteorder(tiff.byteorder))
            else:
                pages = (page for part in series for page in part if page is not None)
                copy.writelines(page.asarray().tobytes() for page in pages)
                copy.seek(0)
                array = _mapped(copy, shape, first.dtype)
    finally:
        tifffile.logger().removeFilter(refuse)
    if errors:
        raise ValueError(errors[0])
    return {"pages": array}


def _hdf5(path: Path, files: ExitStack) -> dict[str, Any]:
    file, arrays = files.enter_context(h5py.File(path, "r")), {}

    def collect(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and item.shape is not None and name[0] != "#":
            arrays[name] = item
            if "MATLAB_class" in item.attrs:  # MATLAB writes its axes in reverse
                arrays[name] = LazyArray(item.shape[::-1], item.dtype, lambda i: item[i[::-1]].T)

    file.visititems(collect)
    return arrays


def _fields(record: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, np.ndarray]]:
    for name, value in record.items():
        if isinstance(value, dict):
            yield from _fields(value, f"{prefix}{name}/")
        elif isinstance(value, np.ndarray | float | int) and not name.startswith("__"):
            yield prefix + name, np.asarray(value)


def _variable_bytes(path: Path) -> Iterator[int]:
    """The unpacked length of each variable of a MATLAB 5 file, from the tag that starts it."""
    with path.open("rb") as file:
        tag = struct.Struct("<II" if file.read(128).endswith(b"IM") else ">II")
        while len(raw := file.read(tag.size)) == tag.size:
            kind, length = tag.unpack(raw)
            end = file.tell() + length
            if kind == MATLAB_COMPRESSED:
                _, length = tag.unpack(zlib.decompressobj().decompress(file.read(4096), tag.size))
            yield length
            file.seek(end)


def _mat(path: Path, files: ExitStack) -> dict[str, Any]:
    if h5py.is_hdf5(path):
        return _hdf5(path, files)
    # A struct's shape says nothing of the arrays inside it.
    is_version_5 = scipy.io.matlab.matfile_version(path)[0] == 1
    if is_version_5 and max(_variable_bytes(path), default=0) > MAX_MATLAB_BYTES:
        raise InputError("a variable is over the size limit of 2 GiB; save the file with -v7.3")
    for _, shape, _ in scipy.io.whosmat(path):
        check_size(shape, MAX_PLANE)
    return dict(_fields(scipy.io.loadmat(path, simplify_cells=True)))


READERS: dict[str, Callable[[Path, ExitStack], dict[str, Any]]] = {
    ".npy": _npy,
    ".npz": _npz,
    ".mat": _mat,
    **dict.fromkeys([".h5", ".hdf5", ".hdf"], _hdf5),
    **dict.fromkeys([".tif", ".tiff"], _tiff),
    **dict.fromkeys([".csv", ".tsv", ".txt", ".dat", ".tlt"], lambda path, _: read_table(path)),
}


def open_arrays(path: Path, files: ExitStack) -> dict[str, Any]:
    """The real arrays in a file. They can be read until ``files`` is closed."""
    try:
        if not path.is_file():
            raise InputError("it is not a file" if path.exists() else "there is no such file")
        if path.suffix.lower() not in READERS:
            raise InputError(f"its extension is none of {', '.join(READERS)}")
        if not path.stat().st_size:
            raise InputError("it is empty")
        arrays = READERS[path.suffix.lower()](path, files)
        if not (real := {name: a for name, a in arrays.items() if a.dtype.kind in "biuf"}):
            raise InputError("it holds no real numbers (pickled objects are never loaded)")
    except (InputError, PermissionError) as error:
        raise InputError(f"cannot read {path}: {error}") from error
    except Exception as error:  # each library has its own errors for a damaged file
        cause = " ".join(str(error).split())[:120] or type(error).__name__
        raise InputError(f"cannot read {path}: it is damaged or cut short ({cause})") from error
    return real


def load(array: Any, index: tuple[slice, ...] | None = None) -> np.ndarray:
    """Part of a scan's array, or all of it, in memory."""
    if index is None:
        check_size(array.shape, MAX_PLANE)
    try:
        return np.array(array[index or (slice(None),) * len(array.shape)], dtype=float)
    except OSError as error:
        raise InputError(f"the scan is damaged: {' '.join(str(error).split())}") from error
