"""The images in one file: PNG, JPEG, TIFF, MRC, NumPy or DICOM."""

import math
import warnings
from collections.abc import Generator, Iterator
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

DICOM_SUFFIXES = (".dcm", ".dicom", ".ima")
SUFFIXES = (*pictures.SUFFIXES, *mrc.SUFFIXES, *DICOM_SUFFIXES, ".jpg", ".jpeg", ".npy")
JPEG_SIGNATURE, TIFF_SIGNATURES = b"\xff\xd8\xff", (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
DICOM_PREAMBLE = 128  # bytes, before the letters DICM
MOST_CHANNELS = 4
WORD_SHIFT = 2**15


def _slices(array: LazyArray, start: int) -> Iterator[np.ndarray]:
    if array.dtype.kind == "c":
        raise InputError("it holds complex numbers")
    if array.dtype.kind not in "biuf" or sum(side > MOST_CHANNELS for side in array.shape) < 2:
        return  # a list of labels or of angles, not an image
    stack = array.shape[: -3 if array.shape[-1] <= MOST_CHANNELS else -2]
    for number in range(start, math.prod(stack)):
        index = tuple(slice(k, k + 1) for k in np.unravel_index(number, stack))
        yield to_grey(load(array, index).reshape(array.shape[len(stack) :]))


def _tiff_grey(pixels: np.ndarray, page: Any) -> np.ndarray:
    if page.photometric == PHOTOMETRIC.PALETTE and page.colormap is not None:
        return to_grey(page.colormap.T[pixels.astype(int)])
    if page.photometric == PHOTOMETRIC.SEPARATED:  # cyan, magenta, yellow and black ink
        light = 1 - pixels / np.iinfo(pixels.dtype).max
        return to_grey(light[..., :3]) * light[..., 3]
    grey = to_grey(pixels).astype(float)
    return grey.max() - grey if page.photometric == PHOTOMETRIC.MINISWHITE else grey


def _greys(path: Path, start: int) -> Iterator[np.ndarray]:
    """The name says whether a file is meant as an image, and its first bytes say of which kind."""
    suffix, head = path.suffix.lower(), b""
    if path.is_file():
        with path.open("rb") as file:
            head = file.read(DICOM_PREAMBLE + 4)
    if head[DICOM_PREAMBLE:] == b"DICM":  # these often have no suffix
        suffix, head = ".dcm", b"DICM"
    if suffix not in SUFFIXES:
        return
    if not head:
        raise InputError("it is empty, or a broken link")
    if head.startswith(pictures.PNG_SIGNATURE):
        yield to_grey(pictures.png_pixels(path))
    elif head.startswith(JPEG_SIGNATURE):
        with Image.open(path) as picture:
            yield to_grey(np.asarray(ImageOps.exif_transpose(picture).convert("RGB")))
    elif head.startswith(TIFF_SIGNATURES):
        with pictures.opened_tiff(path) as tiff:
            offset, slope = pictures.calibration(tiff)
            for pixels, page in pictures.tiff_pages(tiff, start):
                yield offset + slope * _tiff_grey(pixels, page)
    elif head.startswith(np.lib.format.MAGIC_PREFIX):
        yield from _slices(npy.open_npy(path), start)
    elif suffix in mrc.SUFFIXES:  # old MRC and DICOM files have no signature
        sections = mrc.read(path, ExitStack()).arrays["sections"]
        # Words stay signed: in an image, the least of them is empty space or padding.
        is_lifted = sections.attrs.get("lift") == WORD_SHIFT
        yield from _slices(rescaled(sections, -WORD_SHIFT * is_lifted), start)
    elif suffix in DICOM_SUFFIXES:
        from .dicom import dicom_frames  # pydicom is slow to import

        yield from dicom_frames(path, start)
    else:
        raise InputError(f"it is not a {suffix} file")


def read_images(path: Path, start: int = 0) -> Generator[np.ndarray, None, None]:
    """A file's images from ``start`` on, in float32 from 0 to 1. Other files have none."""
    with reading(f"the image {path}"), warnings.catch_warnings(action="ignore"):  # of unused tags
        yield from map(to_attenuation, _greys(path, start))
