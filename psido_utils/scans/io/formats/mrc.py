"""MRC files, the format of electron tomography."""

import warnings
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import mrcfile
import numpy as np

from ....errors import InputError
from ..arrays import LazyArray, lifted, load, mapped
from ..scan import Contents, Scan
from ..units import in_angstroms

SUFFIXES = (".mrc", ".mrcs", ".st", ".ali", ".preali", ".rec")
_REAL_MODES = (0, 1, 2, 6, 12)  # bytes, int16, float32, uint16, float16
_IMOD_STAMP = 1146047817
# The header's spare bytes, which mrcfile leaves undivided, as IMOD, SerialEM and FEI use them.
_SPARE = np.dtype("V16, i2, i2, V20, i4, i4")
_OLD_FEI_REALS, _OLD_FEI_PIXEL = 32, 11  # for each section; the first is its tilt
_NEAR_ZERO = 0.03  # of the values' range
_FAR_FROM_ZERO = 1 / 8  # of the way to their type's least


def read(path: Path, files: ExitStack) -> Contents:
    """The file's ``[section, y, x]`` values, or ``[y, x]`` if there is one section."""
    # Old files lack the word MAP and the stamp of their byte order, and are sound.
    with (
        warnings.catch_warnings(action="ignore"),
        mrcfile.mrcfile.MrcFile(path, permissive=True, header_only=True) as mrc,
    ):
        header = mrc.header
        if mrc.extended_header is None or min(header.nx, header.ny, header.nz) < 1:
            raise InputError("it is damaged, or not an MRC file")
        if header.mode not in _REAL_MODES:
            raise InputError(f"its mode {header.mode} means complex, colour or 4-bit values")
        spare = np.frombuffer(bytes(header.extra2), _SPARE.newbyteorder(_order(header)), 1)
        _, integers, reals, _, stamp, flags = spare.item()
        data = _values(path, header, stamp == _IMOD_STAMP, flags)
        tilts, microscopes_pixel = _extended_header(mrc, (integers, reals) == (0, _OLD_FEI_REALS))
        pixel = [float(mrc.voxel_size[axis]) for axis in "xy"]

    scan = Scan(data, view_axis=0 if header.nz > 1 else None)
    if pixel[0] != 1 and in_angstroms(pixel[0], "a"):  # 1 Å is what programs write for unknown
        scan.set_pixel(*(in_angstroms(side, "a") for side in pixel))
    else:
        scan.set_pixel(in_angstroms(microscopes_pixel, "m"))
    if len(tilts) == header.nz and np.ptp(tilts):
        scan.angles, scan.angle_unit = np.array(tilts, float), "degrees"
        scan.angle_source = "from the extended header"
    if "lift" in data.attrs:
        scan.notes = (f"signed integers, read with {data.attrs['lift']} added",)
    return Contents({"sections": data}, scans={"sections": lambda: scan})


def _order(header: Any) -> Any:
    return header.mode.dtype.byteorder


def _values(path: Path, header: Any, is_imod: bool, flags: int) -> LazyArray:
    """Cameras count from zero. IMOD and FEI fit that into signed integers by shifting it down."""
    dtype = mrcfile.utils.data_dtype_from_header(header)
    # Bytes are signed in the standard of 2014, but were unsigned in most programs before it.
    is_signed = flags & 1 if is_imod else header.nversion // 10 == 2014 or header.dmin < 0
    if header.mode == 0 and not is_signed:
        dtype = np.dtype(np.uint8)
    shape = (int(header.nz), int(header.ny), int(header.nx))[1 if header.nz == 1 else 0 :]
    data = mapped(path.absolute(), header.nbytes + int(header.nsymbt), shape, dtype)
    if dtype.kind != "i":
        return data
    data.attrs = {"may_be_shifted": True}
    return lifted(data) if (is_imod and header.mode == 0) or _is_shifted(data) else data


def _is_shifted(data: LazyArray) -> bool:
    """Truly signed values have their air at zero, or go below zero only by their noise."""
    sample = load(data, tuple(slice(None, None, side // 64 + 1) for side in data.shape))
    low, high = np.percentile(sample, [1, 99])
    air = abs(np.median(sample[..., [0, 0, -1, -1], [0, -1, 0, -1]]))  # in the views' corners
    is_far = max(-low, air) > _FAR_FROM_ZERO * -np.iinfo(data.dtype).min
    return bool(is_far and min(-low, air) > _NEAR_ZERO * (high - low))


def _extended_header(mrc: Any, is_old_fei: bool) -> tuple[np.ndarray, float]:
    """The sections' tilts in degrees, and the pixel's size in metres, as far as they are there."""
    sections, order, raw = int(mrc.header.nz), _order(mrc.header), mrc.extended_header.tobytes()
    if mrc.header.exttyp in (b"FEI1", b"FEI2") and mrc.indexed_extended_header is not None:
        records = mrc.indexed_extended_header
        return records["Alpha tilt"], records["Pixel size X"][0]
    if is_old_fei and len(raw) >= 4 * _OLD_FEI_REALS * sections:
        records = np.frombuffer(raw, f"{order}f4", _OLD_FEI_REALS * sections).reshape(sections, -1)
        return records[:, 0], records[0, _OLD_FEI_PIXEL]
    return np.zeros(0), 0
