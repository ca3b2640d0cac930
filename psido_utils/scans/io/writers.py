"""Images to files, one slice at a time."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Protocol

import numpy as np
import tifffile
from PIL import Image

from ...errors import InputError
from ...files import PathLike, replacing
from .formats import mrc

SUFFIXES = (".npy", ".tif", ".tiff", ".mrc", ".png")
_MAX_CLASSIC_TIFF_VALUES = 2**29  # 2 GiB of float32; some programs read no further

VoxelSize = tuple[float, float, float]


class Writer(Protocol):
    """Writes the images, which together have ``shape``: ``(rows, columns)``, or slices first.

    An MRC file records ``voxel_size``, in ångströms, as ``(slice, row, column)``.
    """

    def __call__(
        self,
        images: Iterator[np.ndarray],
        shape: tuple[int, ...],
        voxel_size: VoxelSize | None = None,
    ) -> None: ...


def _npy(path: Path, images: Iterator[np.ndarray], shape: tuple[int, ...]) -> None:
    with path.open("wb") as file:
        header = {"descr": "<f4", "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(file, header)
        file.writelines(image.astype("<f4").tobytes() for image in images)


def _tiff(path: Path, images: Iterator[np.ndarray], shape: tuple[int, ...]) -> None:
    pages = (image.astype("f4") for image in images)
    is_big = math.prod(shape) > _MAX_CLASSIC_TIFF_VALUES
    tifffile.imwrite(path, pages, shape=shape, dtype="f4", photometric="minisblack", bigtiff=is_big)


def _png(path: Path, images: Iterator[np.ndarray], shape: tuple[int, ...]) -> None:
    if len(shape) > 2 and shape[0] > 1:
        raise InputError(
            f"a PNG cannot hold {shape[0]} slices; give `slice_index`, or use .npy, .tif or .mrc"
        )
    image = np.maximum(next(images), 0)
    white = image.max() or 1
    Image.fromarray(np.round(255 * image / white).astype(np.uint8)).save(path, "PNG")


@contextmanager
def image_writer(path: PathLike) -> Iterator[Writer]:
    """Prepare to write images. The file changes only if the ``with`` block ends well.

    Parameters
    ----------
    path : path
        ``.npy``, ``.tif`` and ``.mrc`` hold float32 values. A ``.png`` holds one image, black at
        zero and white at its maximum.

    Yields
    ------
    callable
        ``write(images, shape, voxel_size=None)``, which takes the images one at a time. ``shape``
        is ``(rows, columns)`` or ``(slices, rows, columns)``. An MRC file records ``voxel_size``,
        in ångströms, as ``(slice, row, column)``.
    """
    suffix = Path(path).suffix.lower()
    if suffix not in SUFFIXES:
        raise InputError(f"cannot write {path}: its extension must be .npy, .tif, .mrc or .png")
    if suffix == ".mrc":
        mrc.library()  # if it is missing, say so before the long work

    def write(
        images: Iterator[np.ndarray], shape: tuple[int, ...], voxel_size: VoxelSize | None = None
    ) -> None:
        shape = tuple(map(int, shape))
        try:
            if suffix == ".mrc":
                mrc.write(temporary, images, shape, voxel_size)
            else:
                writers = {".npy": _npy, ".tif": _tiff, ".tiff": _tiff, ".png": _png}
                writers[suffix](temporary, images, shape)
        except OSError as error:
            raise InputError(f"cannot write {path}: {error}; is the disk full?") from error

    with replacing(path) as temporary:
        yield write


def map_images(path: PathLike) -> np.ndarray:
    """Open a stack that ``image_writer`` wrote, without reading it into memory.

    Parameters
    ----------
    path : path
        A ``.npy``, ``.tif`` or ``.mrc`` file.

    Returns
    -------
    memmap of shape (slices, rows, columns)
        Read-only, float32.
    """
    suffix = Path(path).suffix.lower()
    if suffix == ".mrc":
        return mrc.map_images(Path(path))
    return np.load(path, mmap_mode="r") if suffix == ".npy" else tifffile.memmap(path, mode="r")
