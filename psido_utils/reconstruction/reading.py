"""Read: from what the user gave to a stream of sinograms."""

import os
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np

from .. import scans
from ..errors import InputError
from ..scans.io.axes import LIBRARY_AXES
from .frames import default_angles
from .options import Options


def read(
    source: Any, angles: Any, options: Options, files: ExitStack
) -> tuple[scans.Sinograms, str | None]:
    """The scan with what the user says about it, and the library that it comes from, if any."""
    options.refuse_overwriting(source, angles)
    scan = _open(source, files, options.variable)
    options.refuse_overwriting(*scan.sources)
    layout = options.layout or scan.layout
    library = layout if layout in LIBRARY_AXES else None
    if library and library != "skimage" and (options.fan or scan.fan):
        raise InputError(f"`layout='{library}'` is for a parallel beam; name the axes for a fan")
    if library:
        layout = LIBRARY_AXES[library]
        if sum(side > 1 for side in scan.data.shape) > 2:  # MATLAB puts slices last
            layout = f"{layout},slice" if library == "matlab" else f"slice,{layout}"
    if options.fan and not scan.fan:  # the file's lengths are the detector's, not the axis's
        scan = replace(scan, bin_width=None, slice_spacing=None)
    scan = replace(
        scan,
        layout=layout,
        flat=scan.flat if options.flat is None else _open(options.flat, files).data,
        dark=scan.dark if options.dark is None else _open(options.dark, files).data,
        fan=options.fan or scan.fan,
    )
    degrees, angle_source = _degrees(scan, library, angles, options.angle_unit)
    sinograms = scans.Sinograms(
        replace(scan, angle_source=angle_source),
        degrees,
        options.values,
        level=options.level,
        remove_stripes=options.remove_stripes,
        hardening=None if options.fits_hardening else options.hardening,
    )
    if options.slice_index is not None and options.slice_index >= sinograms.count:
        last = sinograms.count - 1
        raise InputError(f"there is no slice {options.slice_index}: they run from 0 to {last}")
    return sinograms, library


def _open(source: Any, files: ExitStack, variable: str | None = None) -> scans.Scan:
    if isinstance(source, scans.Scan):
        return source
    if isinstance(source, str | os.PathLike):
        return files.enter_context(scans.read_scan(source, variable))
    if (array := np.asarray(source)).dtype.kind not in "biuf":
        raise InputError(f"a scan must hold real numbers, not {array.dtype}")
    return scans.Scan(array)


def _degrees(
    scan: scans.Scan, library: str | None, angles: Any, unit: str | None
) -> tuple[np.ndarray, str | None]:
    """The views; and where they come from, unless that is the user or the scan's own file."""
    if angles is not None:
        return scans.given_angles(angles, unit), None
    if scan.angles is not None:
        return scans.in_degrees(scan.angles, unit or scan.angle_unit), scan.angle_source
    if library and scan.layout:
        views = scan.data.shape[scan.layout.split(",").index("view")]
        if (usual := default_angles(library, views)) is not None:
            return usual, f"assumed: the default of {library}"
    raise InputError(
        f"the scan, of shape {scan.data.shape}, holds no angles; give `angles=START:STOP:STEP` in "
        "degrees, or `angles=FILE`"
    )
