"""The images in one file: PNG, JPEG, TIFF, MRC, NumPy or DICOM."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, ImageOps
from tifffile import PHOTOMETRIC

from ..errors import InputError
from ..scans.io.arrays import LazyArray, load, reading, rescaled
from ..scans.io.formats import mrc, npy, pictures
from .pixels import to_attenuation, to_grey

Reader = Callable[[Path, int], Iterator[np.ndarray]]
"""Yields a file's grey images, from a given one on."""

DICOM_SUFFIXES = (".dcm", ".dicom", ".ima")
SUFFIXES = (*pictures.SUFFIXES, *mrc.SUFFIXES, *DICOM_SUFFIXES, ".jpg", ".jpeg", ".npy")
DICOM_PREAMBLE = 128  # bytes, before the letters DICM
MOST_CHANNELS = 4
WORD_SHIFT = 2**15


def _png(path: Path, start: int) -> Iterator[np.ndarray]:
    yield to_grey(pictures.png_pixels(path))


def _jpeg(path: Path, start: int) -> Iterator[np.ndarray]:
    with Image.open(path) as picture:
        yield to_grey(np.asarray(ImageOps.exif_transpose(picture).convert("RGB")))


def _slices(array: LazyArray, start: int) -> Iterator[np.ndarray]:
    if array.dtype.kind == "c":
        raise InputError("it holds complex numbers")
    if array.dtype.kind not in "biuf" or sum(side > MOST_CHANNELS for side in array.shape) < 2:
        return  # a list of labels or of angles, not an image
    stack = array.shape[: -3 if array.shape[-1] <= MOST_CHANNELS else -2]
    for number in range(start, math.prod(stack)):
        index = tuple(slice(k, k + 1) for k in np.unravel_index(number, stack))
        yield to_grey(load(array, index).reshape(array.shape[len(stack) :]))


def _npy(path: Path, start: int) -> Iterator[np.ndarray]:
    return _slices(npy.open_npy(path), start)


def _mrc(path: Path, start: int) -> Iterator[np.ndarray]:
    sections = mrc.read(path, ExitStack()).arrays["sections"]
    # Words stay signed: in an image, the least of them is empty space or padding.
    if sections.attrs.get("lift") == WORD_SHIFT:
        sections = rescaled(sections, -WORD_SHIFT)
    return _slices(sections, start)


def _tiff(path: Path, start: int) -> Iterator[np.ndarray]:
    with pictures.opened_tiff(path) as tiff:
        offset, slope = pictures.calibration(tiff)
        for pixels, page in pictures.tiff_pages(tiff, start):
            yield offset + slope * _tiff_grey(pixels, page)


def _tiff_grey(pixels: np.ndarray, page: Any) -> np.ndarray:
    if page.photometric == PHOTOMETRIC.PALETTE and page.colormap is not None:
        return to_grey(page.colormap.T[pixels.astype(int)])
    if page.photometric == PHOTOMETRIC.SEPARATED:  # cyan, magenta, yellow and black ink
        light = 1 - pixels / np.iinfo(pixels.dtype).max
        return to_grey(light[..., :3]) * light[..., 3]
    grey = to_grey(pixels).astype(float)
    return grey.max() - grey if page.photometric == PHOTOMETRIC.MINISWHITE else grey


def _dicom(path: Path, start: int) -> Iterator[np.ndarray]:
    from .dicom import dicom_frames  # pydicom is slow to import

    return dicom_frames(path, start)


SIGNATURES: dict[tuple[bytes, ...], Reader] = {
    (pictures.PNG_SIGNATURE,): _png,
    (b"\xff\xd8\xff",): _jpeg,
    (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"): _tiff,
    (b"\x93NUMPY",): _npy,
}


def _reader(path: Path) -> Reader | None:
    """The name says whether a file is meant as an image, and its first bytes say of which kind."""
    suffix, head = path.suffix.lower(), b""
    if path.is_file():
        with path.open("rb") as file:
            head = file.read(DICOM_PREAMBLE + 4)
    if head[DICOM_PREAMBLE:] == b"DICM":  # these often have no suffix
        return _dicom
    if suffix not in SUFFIXES:
        return None
    if not head:
        raise InputError("it is empty, or a broken link")
    for signatures, reader in SIGNATURES.items():
        if head.startswith(signatures):
            return reader
    if suffix not in mrc.SUFFIXES + DICOM_SUFFIXES:  # their old files have no signature
        raise InputError(f"it is not a {suffix} file")
    return _mrc if suffix in mrc.SUFFIXES else _dicom


def read_images(path: Path, start: int = 0) -> Generator[np.ndarray, None, None]:
    """A file's images from ``start`` on, in float32 from 0 to 1. Other files have none."""
    with reading(f"the image {path}"):
        reader = _reader(path)
        images = reader(path, start) if reader else iter(())
        while (grey := _quietly(images)) is not None:
            yield to_attenuation(grey)


def _quietly(images: Iterator[np.ndarray]) -> np.ndarray | None:
    """The next image, without the warnings about tags that we do not use."""
    with warnings.catch_warnings(action="ignore"):
        return next(images, None)
