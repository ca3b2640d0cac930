"""TIFF and PNG files: grey, or grey that was saved as three equal colours."""

from __future__ import annotations

import logging
import struct
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
import tifffile

from ....errors import InputError
from ..arrays import MAX_PLANE, LazyArray, check_size, mapped
from ..scan import Contents

SUFFIXES = (".tif", ".tiff", ".png")
# The signature, the first chunk's length and name, then the width and the height.
_PNG_START = struct.Struct(">8s8xII")
_PNG_SIGNATURE = b"\x89PNG\r\n\x1a\n"


def read(path: Path, files: ExitStack) -> Contents:
    """The file's picture or stack of pictures, as ``"pages"``."""
    scratch = files.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    return Contents({"pages": open_pages(path, scratch)})


def open_pages(path: Path, scratch: IO[bytes], in_folder: bool = False) -> LazyArray:
    """A file's ``[..., row, column]`` values. If packed, they are added to the end of ``scratch``.

    The file is not kept open, since a folder may hold thousands.
    """
    if path.suffix.lower() == ".png":
        return _png(path, scratch)
    return _tiff(path, scratch, in_folder)


def _grey(pixels: np.ndarray) -> np.ndarray:
    """The grey values of ``[..., channel]``: grey or RGB, with or without an opacity after it."""
    channels = pixels.shape[-1]
    colours = [pixels[..., 1], pixels[..., 2]] if channels >= 3 else []
    grey = pixels[..., 0]
    is_grey = all(np.array_equal(colour, grey, equal_nan=True) for colour in colours)
    if channels > 4 or not is_grey:
        raise InputError("it is a colour picture; save the measured values in grey")
    if channels in (2, 4) and np.ptp(pixels[..., -1]):
        raise InputError("parts of it are transparent; save the measured values in plain grey")
    return grey


def _unpacked(
    pages: Iterable[np.ndarray], shape: tuple[int, ...], dtype: np.dtype, scratch: IO[bytes]
) -> LazyArray:
    start = scratch.seek(0, 2)
    scratch.writelines(page.tobytes() for page in pages)
    return mapped(scratch, start, shape, dtype)


def _png(path: Path, scratch: IO[bytes]) -> LazyArray:
    # Pillow would cut 16-bit colour down to 8 bits.
    from imagecodecs import png_decode

    with path.open("rb") as file:
        signature, width, height = _PNG_START.unpack(file.read(_PNG_START.size))
    if signature != _PNG_SIGNATURE:
        raise InputError("it is not a PNG, whatever its name")
    check_size((height, width), MAX_PLANE)
    grey = _grey(np.atleast_3d(png_decode(path.read_bytes())))
    return _unpacked([grey], grey.shape, grey.dtype, scratch)


@contextmanager
def _raising_logged_errors() -> Iterator[None]:
    """tifffile only logs a broken chain of pages, and would return a shorter stack."""
    errors: list[str] = []

    def collect(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR:
            errors.append(record.getMessage())
        return False

    tifffile.logger().addFilter(collect)
    try:
        yield
    finally:
        tifffile.logger().removeFilter(collect)
    if errors:
        raise ValueError(errors[0])


def _tiff(path: Path, scratch: IO[bytes], in_folder: bool) -> LazyArray:
    # An OME-TIFF's metadata would bring in the other files of its folder, once for each of them.
    flags: dict[str, Any] = {"is_ome": False} if in_folder else {}
    with _raising_logged_errors(), tifffile.TiffFile(path, **flags) as tiff:
        series = tiff.series
        first = series[0]
        if any((part.shape, part.dtype) != (first.shape, first.dtype) for part in series):
            raise InputError("its pages differ in shape or type")
        has_colours = first.axes.endswith("S")
        shape = first.shape[:-1] if has_colours else first.shape
        if len(series) > 1:
            shape = (len(series), *shape)
        check_size(shape)
        check_size(first.keyframe.shape, MAX_PLANE)
        if len(series) == 1 and first.dataoffset is not None and not has_colours:
            dtype = first.dtype.newbyteorder(tiff.byteorder)
            return mapped(path.absolute(), first.dataoffset, shape, dtype)
        pages = (page.asarray() for part in series for page in part if page is not None)
        return _unpacked(map(_grey, pages) if has_colours else pages, shape, first.dtype, scratch)
