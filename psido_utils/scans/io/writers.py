"""Images to files, one slice at a time."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import h5py
import mrcfile
import numpy as np
import tifffile
from PIL import Image

from ...errors import InputError
from ...files import PathLike, replacing
from .units import ANGSTROMS

Images = Iterator[np.ndarray]
Shape = tuple[int, ...]
VoxelSize = tuple[float, float, float] | None

_MAX_CLASSIC_TIFF_VALUES = 2**29  # 2 GiB of float32; some programs read no further
_MRC_FLOAT_MODE = 2
_EMD_DATA = "data/tomography/data"
NEGATIVE_SHARE = 0.25


def _npy(path: Path, images: Images, shape: Shape, _: VoxelSize) -> None:
    with path.open("wb") as file:
        header = {"descr": "<f4", "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(file, header)
        file.writelines(image.tobytes() for image in images)


def _tiff(path: Path, images: Images, shape: Shape, voxel_size: VoxelSize) -> None:
    is_big = math.prod(shape) > _MAX_CLASSIC_TIFF_VALUES
    options: dict = {"bigtiff": is_big}
    if voxel_size:
        unit = next((u for u in ("mm", "um") if voxel_size[-1] >= ANGSTROMS[u] / 10), "nm")
        z, y, x = (side / ANGSTROMS[unit] for side in voxel_size)
        metadata = {"axes": "ZYX"[-len(shape) :], "unit": unit, "spacing": z}
        # ImageJ has no BigTIFF. Of a large stack it describes only the first page.
        options = {"imagej": True, "truncate": is_big, "metadata": metadata}
        options["resolution"] = (1 / x, 1 / y)
    tifffile.imwrite(path, images, shape=shape, dtype="<f4", photometric="minisblack", **options)


def _mrc(path: Path, images: Images, shape: Shape, voxel_size: VoxelSize) -> None:
    statistics = []
    # Writing through the map would fill the memory, and crash on a full disk.
    with mrcfile.new_mmap(path, shape, _MRC_FLOAT_MODE, overwrite=True) as mrc:
        with path.open("r+b") as file:
            file.seek(mrc.header.nbytes)
            for image in images:
                file.write(image.tobytes())
                values = image.astype(float)
                statistics.append((values.min(), values.max(), values.mean(), values.var()))
        # Viewers set their contrast from these.
        lows, highs, means, variances = np.transpose(statistics)
        mrc.header.dmin, mrc.header.dmax, mrc.header.dmean = lows.min(), highs.max(), means.mean()
        mrc.header.rms = math.sqrt(variances.mean() + means.var())
        mrc.voxel_size = voxel_size[::-1] if voxel_size else 0


def _hdf5(path: Path, images: Images, shape: Shape, voxel_size: VoxelSize) -> None:
    """Berkeley's EMD, which is tomviz's own format, with the attribute that Fiji reads."""
    # Through a file of ours, since HDF5 itself reports a full disk as a RuntimeError.
    with path.open("r+b") as raw, h5py.File(raw, "w") as file:
        data = file.create_dataset(_EMD_DATA, shape, "<f4")
        for index, image in enumerate(images):
            data[index if len(shape) == 3 else ...] = image
        file.attrs.update(version_major=np.uint32(0), version_minor=np.uint32(2))
        data.parent.attrs["emd_group_type"] = np.uint32(1)
        steps = np.divide(voxel_size, ANGSTROMS["nm"]) if voxel_size else np.ones(3)
        for number, (side, step) in enumerate(zip(shape, steps[-len(shape) :], strict=True), 1):
            data.parent[f"dim{number}"] = np.float32(step * np.arange(side))
            data.parent[f"dim{number}"].attrs["units"] = "[n_m]" if voxel_size else "[pix]"
        if voxel_size:
            data.attrs["element_size_um"] = np.divide(voxel_size, ANGSTROMS["um"])


def _png(path: Path, images: Images, shape: Shape, _: VoxelSize) -> None:
    if len(shape) > 2 and shape[0] > 1:
        raise InputError(
            f"a PNG cannot hold {shape[0]} slices; give `slice_index`, or use .npy, .tif or .mrc"
        )
    image = next(images)
    # Black is zero, unless that would hide negative contrast.
    lowest = image.min()
    image = image - lowest if -lowest > NEGATIVE_SHARE * image.max() else np.maximum(image, 0)
    Image.fromarray(np.round(255 * image / (image.max() or 1)).astype(np.uint8)).save(path, "PNG")


WRITERS = {
    ".npy": _npy,
    **dict.fromkeys([".tif", ".tiff"], _tiff),
    **dict.fromkeys([".mrc", ".rec"], _mrc),
    **dict.fromkeys([".h5", ".hdf5", ".emd"], _hdf5),
    ".png": _png,
}


@contextmanager
def image_writer(path: PathLike) -> Iterator[Callable[..., None]]:
    """Yield ``write(images, shape, voxel_size=None)``. The file changes only if all goes well.

    ``shape`` is ``(rows, columns)`` or ``(slices, rows, columns)``, and ``voxel_size`` is
    ``(slice, row, column)``, in ångströms.
    """
    suffix = Path(path).suffix.lower()
    if suffix not in WRITERS:
        raise InputError(f"cannot write {path}: its extension must be one of {', '.join(WRITERS)}")

    def write(images: Images, shape: Shape, voxel_size: VoxelSize = None) -> None:
        floats = (image.astype("<f4") for image in images)
        WRITERS[suffix](temporary, floats, tuple(map(int, shape)), voxel_size)

    with replacing(path) as temporary:
        yield write


def map_images(path: PathLike) -> np.ndarray:
    """A read-only map of a stack that ``image_writer`` wrote, which takes no memory."""
    writer = WRITERS[Path(path).suffix.lower()]
    if writer is _mrc:
        with mrcfile.mmap(path) as mrc:
            return np.memmap(path, "<f4", "r", mrc.header.nbytes, mrc.data.shape)
    if writer is _hdf5:
        with h5py.File(path) as file:
            data = file[_EMD_DATA]
            return np.memmap(path, "<f4", "r", data.id.get_offset(), data.shape)
    return np.load(path, mmap_mode="r") if writer is _npy else tifffile.memmap(path, mode="r")
