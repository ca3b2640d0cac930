"""MRC files, the format of electron tomography, with the headers of 2014 and older ones."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from ....errors import InputError
from ..arrays import mapped
from ..scan import Contents, Scan
from .faults import optional_package

_HEADER_BYTES = 1024
_BYTE_MODE, _FLOAT_MODE = 0, 2
_REAL_MODES = (_BYTE_MODE, 1, _FLOAT_MODE, 6, 12)  # and int16, uint16, float16
# IMOD marks its files at byte 152. The lowest bit of the flags that follow means signed bytes.
_IMOD_OFFSET, _IMOD_STAMP = 152, 1146047817
_MRC_2014 = (20140, 20141)


def library() -> ModuleType:
    """``mrcfile``, or an ``InputError`` that says how to install it."""
    return optional_package("mrcfile", "the MRC format")


def read(path: Path, files: ExitStack) -> Contents:
    """The file's ``[section, y, x]`` values, or ``[y, x]`` if there is one section."""
    file = files.enter_context(path.open("rb"))
    raw = file.read(_HEADER_BYTES)
    header, byte_order = _header(raw)
    if header["mode"] not in _REAL_MODES:
        raise InputError(f"its mode {header['mode']} means complex, colour or 4-bit values")
    dtype = library().utils.dtype_from_mode(header["mode"]).newbyteorder(byte_order)
    if header["mode"] == _BYTE_MODE and not _has_signed_bytes(raw, header, byte_order):
        dtype = np.dtype(np.uint8)
    sections, rows, columns = (int(header[side]) for side in ("nz", "ny", "nx"))
    shape = (sections, rows, columns) if sections > 1 else (rows, columns)
    data = mapped(file, _HEADER_BYTES + int(header["nsymbt"]), shape, dtype)

    def gather() -> Scan:
        return Scan(data, view_axis=0 if sections > 1 else None, bin_width=_pixel_width(header))

    return Contents({"sections": data}, scans={"sections": gather})


def _header(raw: bytes) -> tuple[Any, str]:
    """The header, and the byte order in which it makes sense.

    Old files have neither the word MAP nor the stamp that tells the order, and some writers set
    the stamp wrongly. A small number read in the wrong order is huge or negative.
    """
    fields = library().dtypes.HEADER_DTYPE
    if len(raw) < _HEADER_BYTES:
        raise InputError("it is cut short: it is smaller than an MRC header")
    readings = []
    for order in "<>":
        header = np.frombuffer(raw, fields.newbyteorder(order))[0]
        sides = [int(header[side]) for side in ("nx", "ny", "nz")]
        if min(sides) > 0 and 0 <= header["mode"] < 2**8 and header["nsymbt"] >= 0:
            readings.append((math.prod(sides), order, header))
    if not readings:
        raise InputError("it is damaged, or not an MRC file: its header gives no size and mode")
    _, order, header = min(readings, key=lambda reading: reading[0])
    return header, order


def _has_signed_bytes(raw: bytes, header: Any, byte_order: str) -> bool:
    """Bytes are signed in the standard of 2014, but were unsigned in most programs before it."""
    stamp, flags = np.frombuffer(raw, f"{byte_order}i4", count=2, offset=_IMOD_OFFSET)
    if stamp == _IMOD_STAMP:
        return bool(flags & 1)
    return bool(header["nversion"] in _MRC_2014 or header["dmin"] < 0)


def _pixel_width(header: Any) -> float | None:
    """In ångströms: the cell's length over its number of samples."""
    length, samples = float(header["cella"]["x"]), int(header["mx"])
    return length / samples if samples > 0 and 0 < length < math.inf else None


def write(
    path: Path,
    images: Iterator[np.ndarray],
    shape: tuple[int, ...],
    voxel_size: tuple[float, float, float] | None,
) -> None:
    """Write float32 images. ``voxel_size`` is in ångströms, as ``(slice, row, column)``."""
    low, high, total, total_of_squares = math.inf, -math.inf, 0.0, 0.0
    with library().new_mmap(path, shape, _FLOAT_MODE, overwrite=True) as mrc:
        # Writing through the map would fill the memory, and crash on a full disk.
        with path.open("r+b") as file:
            file.seek(_HEADER_BYTES)
            for image in images:
                stored = image.astype(mrc.data.dtype)
                file.write(stored.tobytes())
                values = stored.astype(float)
                low, high = min(low, values.min()), max(high, values.max())
                total += values.sum()
                total_of_squares += np.square(values).sum()
        # Viewers set their contrast from these.
        mean, mean_square = total / math.prod(shape), total_of_squares / math.prod(shape)
        mrc.header.dmin, mrc.header.dmax, mrc.header.dmean = low, high, mean
        mrc.header.rms = math.sqrt(max(mean_square - mean**2, 0))
        mrc.voxel_size = voxel_size[::-1] if voxel_size else 1.0


def map_images(path: Path) -> np.ndarray:
    """A read-only map of the values in a file that ``write`` made."""
    with library().mmap(path, "r") as mrc:
        return np.memmap(path, mrc.data.dtype, "r", _HEADER_BYTES, mrc.data.shape)
