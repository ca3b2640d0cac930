"""Images to files, one slice at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import tifffile
from PIL import Image

from ..errors import InputError
from ..files import PathLike, replacing

Writer = Callable[[Iterator[np.ndarray], tuple[int, ...]], None]


def _npy(path: Path, images: Iterator[np.ndarray], shape: tuple[int, ...]) -> None:
    with path.open("wb") as file:
        header = {"descr": "<f4", "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(file, header)
        file.writelines(image.astype("<f4").tobytes() for image in images)


def _tiff(path: Path, images: Iterator[np.ndarray], shape: tuple[int, ...]) -> None:
    pages, is_big = (image.astype("f4") for image in images), np.prod(shape) > 2**29
    tifffile.imwrite(
        path, pages, shape=shape, dtype="f4", photometric="minisblack", bigtiff=bool(is_big)
    )


def _png(path: Path, images: Iterator[np.ndarray], shape: tuple[int, ...]) -> None:
    if len(shape) > 2 and shape[0] > 1:
        raise InputError(f"a PNG cannot hold {shape[0]} slices; give --slice, or use .npy or .tif")
    grey = np.maximum(next(images), 0)
    Image.fromarray(np.uint8(np.round(255 * grey / (grey.max() or 1)))).save(path, "PNG")


@contextmanager
def image_writer(path: PathLike) -> Iterator[Writer]:
    """Yield ``write(images, shape)``. The file at ``path`` changes only if the block ends well.

    ``.npy`` and ``.tif`` hold float32 values. A ``.png`` is black at zero and white at the maximum.
    """
    writers = {".npy": _npy, ".tif": _tiff, ".tiff": _tiff, ".png": _png}
    if (write := writers.get(Path(path).suffix.lower())) is None:
        raise InputError(f"cannot write {path}: its extension must be .npy, .tif or .png")

    def write_or_explain(images: Iterator[np.ndarray], shape: tuple[int, ...]) -> None:
        try:
            write(temporary, images, shape)
        except OSError as error:
            raise InputError(f"cannot write {path}: {error}; is the disk full?") from error

    with replacing(path) as temporary:
        yield write_or_explain
