"""PNG and TIFF files. As a scan they must be grey, or grey saved as three equal colours."""

import logging
import struct
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

import imagecodecs
import numpy as np
import tifffile

from ....errors import InputError
from ..arrays import MAX_PLANE, LazyArray, check_size, mapped, rescaled
from ..scan import Contents
from ..units import ANGSTROMS, in_angstroms

SUFFIXES = (".tif", ".tiff", ".png")
PNG_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_PRINTERS_DPI = (1, 3, 72, 96, 100, 120, 144, 150, 300, 600, 1200)  # 3 is a pixel a centimetre


def png_pixels(path: Path) -> np.ndarray:
    """``[row, column]``, or with channels last. Pillow would cut 16-bit colour down to 8 bits."""
    content = path.read_bytes()
    if not content.startswith(PNG_SIGNATURE):
        raise InputError("it is not a PNG, whatever its name")
    check_size(struct.unpack_from(">II", content, 16), MAX_PLANE)  # the width and the height
    return imagecodecs.png_decode(content)


@contextmanager
def opened_tiff(path: Path, **flags: Any) -> Iterator[tifffile.TiffFile]:
    """tifffile only logs a broken chain of pages, and would return a shorter stack."""
    records: list[logging.LogRecord] = []
    collect: Any = records.append  # it returns None, so nothing is printed
    tifffile.logger().addFilter(collect)
    try:
        with tifffile.TiffFile(path, **flags) as tiff:
            if not tiff.series:
                raise ValueError("it holds no pixels")
            yield tiff
    finally:
        tifffile.logger().removeFilter(collect)
    if errors := [record for record in records if record.levelno >= logging.ERROR]:
        raise ValueError(errors[0].getMessage())


def tiff_pages(tiff: tifffile.TiffFile, start: int = 0) -> Iterator[tuple[np.ndarray, Any]]:
    """From ``start`` on, each picture's stored values, with channels last, and its tags."""
    for series in tiff.series:
        page = series.keyframe
        check_size(page.shape, MAX_PLANE)
        count = 0 if page.is_reduced else series.size // page.size  # a thumbnail does not count
        for index in range(start, count):
            if count == len(series):
                pixels = series.asarray(key=index).reshape(page.shape)
            else:  # ImageJ describes only the first page of a large stack
                pixels = series.asarray(out="memmap").reshape(count, *page.shape)[index]
            if "S" in page.axes:
                pixels = np.moveaxis(pixels, page.axes.index("S"), -1)
            yield pixels, page
        start = max(start - count, 0)


def calibration(tiff: tifffile.TiffFile) -> tuple[float, float]:
    """ImageJ's offset and slope. It stores signed 16 bits as unsigned, with an offset of -32768."""
    said = tiff.imagej_metadata or {}
    is_straight_line = said.get("cf") == 0
    return (said.get("c0", 0), said.get("c1", 1)) if is_straight_line else (0, 1)


def read(path: Path, files: ExitStack) -> Contents:
    """The file's picture or stack of pictures, as ``"pages"``."""
    scratch = files.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    return Contents({"pages": open_pages(path, scratch)})


def open_pages(path: Path, scratch: IO[bytes], **flags: Any) -> LazyArray:
    """A file's ``[..., row, column]`` values. If packed, they are added to the end of ``scratch``.

    The file is not kept open, since a folder may hold thousands.
    """
    start = scratch.seek(0, 2)
    if path.suffix.lower() == ".png":
        scratch.write((grey := _grey(png_pixels(path))).tobytes())
        return mapped(scratch, start, grey.shape, grey.dtype)
    with opened_tiff(path, **flags) as tiff:
        first, *others = (part for part in tiff.series if not part.keyframe.is_reduced)
        if any((part.shape, part.dtype) != (first.shape, first.dtype) for part in others):
            raise InputError("its pages differ in shape or type")
        # A stack of three or four pages is often saved as separate planes of colour.
        has_colours = first.axes.endswith("S")
        shape = first.shape[:-1] if has_colours else first.shape
        check_size(shape := (1 + len(others), *shape) if others else shape)
        if first.dataoffset is not None and not (others or has_colours):
            dtype = first.dtype.newbyteorder(tiff.byteorder)
            stored = mapped(path.absolute(), first.dataoffset, shape, dtype)
        else:
            for pixels, _ in tiff_pages(tiff):
                planes = _grey(pixels) if has_colours else np.atleast_3d(pixels).transpose(2, 0, 1)
                scratch.write(planes.tobytes())
            stored = mapped(scratch, start, shape, first.dtype)
        values = rescaled(stored, *calibration(tiff))
        values.attrs = {"pixel": (_pixel(tiff, "X"), _pixel(tiff, "Y"))}
        return values


def _pixel(tiff: tifffile.TiffFile, axis: str) -> float | None:
    """A pixel's size along X or Y: by OME, by ImageJ, or by a resolution that is no printer's."""
    if tiff.is_ome:
        image = np.ravel(tifffile.xml2dict(tiff.ome_metadata or "")["OME"].get("Image", {}))[0]
        said = image.get("Pixels", {})
        key = f"PhysicalSize{axis}"
        return in_angstroms(said.get(key, 0), said.get(f"{key}Unit", "um"))
    page, said = tiff.pages.first, tiff.imagej_metadata or {}
    pixels, length = page.tags.valueof(f"{axis}Resolution", (0, 0))
    unit = said.get(f"{axis.lower()}unit") or said.get("unit")
    unit = unit or {2: "inch", 3: "cm"}.get(page.resolutionunit, "")
    size = in_angstroms(length / pixels, str(unit)) if pixels else None
    if size and unit in ("inch", "cm") and round(ANGSTROMS["inch"] / size) in _PRINTERS_DPI:
        return None
    return size


def _grey(pixels: np.ndarray) -> np.ndarray:
    """The grey values of grey or RGB, with or without an opacity after it."""
    channels = list(np.atleast_3d(pixels).transpose(2, 0, 1))
    if len(channels) in (2, 4) and np.ptp(channels.pop()):
        raise InputError("parts of it are transparent; save the measured values in plain grey")
    if not all(np.array_equal(channel, channels[0], equal_nan=True) for channel in channels):
        raise InputError("it is a colour picture; save the measured values in grey")
    return channels[0]
