"""HyperSpy's ``.hspy``: HDF5 with a group for each signal, and in that one for each axis."""

import re
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..arrays import check_size, load
from ..scan import Contents, Scan
from ..units import angle_unit, in_angstroms, unit_of

# ETSpy's list of tilts, and the stage's as HyperSpy took them from the microscope's file.
_TILT_LISTS = (
    "metadata/Tomography/_sig_tilts/data",
    "metadata/Tomography/tilts",
    "metadata/Acquisition_instrument/TEM/Stage/tilt_alpha",
)


def find_scans(contents: Contents) -> dict[str, Callable[[], Scan]]:
    """The signals in an HDF5 file, by the name of their data."""
    return {
        name: partial(_gather, contents, name.removesuffix("data"))
        for name in contents.arrays
        if re.fullmatch("Experiments/[^/]+/data", name)
    }


def _gather(contents: Contents, signal: str) -> Scan:
    data = contents.arrays[f"{signal}data"]
    check_size(data.shape)
    axes = [contents.groups.get(f"{signal}axis-{k}") for k in range(len(data.shape))]
    attrs: list[Any] = [getattr(axis, "attrs", {}) for axis in axes]
    units = [angle_unit(unit_of(axis)) for axis in axes]
    # The views are the axis of angles, or else the one that HyperSpy navigates along.
    view = max(range(len(axes)), key=lambda k: (bool(units[k]), attrs[k].get("navigate", False)))
    views = data.shape[view]

    scan = Scan(data, view_axis=view if units[view] or attrs[view].get("navigate") else None)
    listed = [contents.arrays.get(signal + name) for name in _TILT_LISTS]
    tilts = [load(array).ravel()[:views] for array in listed if array is not None]
    tilts = [values for values in tilts if len(values) == views and np.ptp(values)]
    uneven = contents.arrays.get(f"{signal}axis-{view}/axis", attrs[view].get("axis"))
    # An axis has one step, so ETSpy's list is the more exact. The stage's is not cropped with it.
    if tilts and (listed[0] is not None or not units[view]):
        scan.angles, scan.angle_unit = tilts[0], "degrees"
    elif units[view]:
        even = attrs[view].get("offset", 0) + attrs[view].get("scale", 1) * np.arange(views)
        scan.angles, scan.angle_unit = even if uneven is None else load(uneven), units[view]

    others = [k for k in reversed(range(len(axes))) if k != view][:2]
    scan.set_pixel(*(in_angstroms(attrs[k].get("scale", 0), unit_of(axes[k])) for k in others))
    alignment = getattr(contents.groups.get(f"{signal}metadata/Tomography"), "attrs", {})
    if len(data.shape) == 3 and alignment.get("tiltaxis"):  # ETSpy has made the axis horizontal
        scan.layout = "view,bin,slice"
    return scan
