"""One slice at a time from a scan as it is stored, whatever the order of its axes."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...errors import InputError
from ..io.arrays import check_size, load
from ..io.axes import AXES


def read_slices(array: Any, axes: list[str], slices: slice) -> np.ndarray:
    """Some slices of an array whose ``axes`` have these names, as ``[slice, view, bin]``."""
    block = load(array, tuple(slices if name == "slice" else slice(None) for name in axes))
    axes = [name for name in AXES if name not in axes] + axes
    return block[(None,) * (3 - block.ndim)].transpose([axes.index(name) for name in AXES])


def field_axes(field: Any, sides: dict[str, int]) -> list[str]:
    """A flat or dark field is laid out as the scan, with frames in place of views, or none."""
    names = list(sides)
    for axes in (names, names[::-1], [name for name in names if name != "view"]):
        if len(axes) != len(field.shape):
            continue
        own = dict(zip(axes, field.shape, strict=True))
        frames = own.pop("view", 1)
        if frames and all(side == sides[name] for name, side in own.items()):
            check_size((frames, sides["bin"]))
            return axes
    raise InputError(f"a flat or dark field of shape {field.shape} does not fit the scan")
