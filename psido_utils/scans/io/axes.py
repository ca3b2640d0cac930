"""Which axis of a stored scan holds the views, which the detector's bins, and which the slices."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ...errors import InputError
from .arrays import MAX_PLANE, check_size, load

AXES = ("slice", "view", "bin")
LIBRARY_AXES = {"skimage": "bin,view", "matlab": "bin,view", "odl": "view,bin"}
"""The libraries that a layout may name, and the axes of their sinograms."""
FEWEST_BINS = 4
FEWEST_LIKELY_BINS = 8
SAMPLED_VIEWS = 6
# One profile must move this many times more than the other to be the detector's.
CLEAR_RATIO = 2.5
# As shares of the data's range: less movement is none, and more cannot be a slice's mass.
FAINT_MOVEMENT, STRONG_MOVEMENT = 0.001, 0.02
FEATURELESS = 0.02


def name_axes(
    shape: tuple[int, ...], views: int, layout: str | None = None, view_axis: int | None = None
) -> list[str]:
    """What each axis of a scan is: as ``layout`` says, or else by the number of views.

    ``view_axis`` is the axis of the views, where the file's format fixes it.

    >>> name_axes((185, 120), views=120), name_axes((120, 2, 640), views=120)
    (['bin', 'view'], ['view', 'slice', 'bin'])
    """
    if len(shape) not in (2, 3) or not all(shape):
        raise InputError(f"a scan has two or three axes, none empty, but this has shape {shape}")
    names = AXES[-len(shape) :]
    if layout:
        axes = LIBRARY_AXES.get(layout, layout).replace(" ", "").split(",")
        if sorted(axes) != sorted(names):
            raise InputError(
                f"`layout` must name {','.join(names)} in some order, or be skimage, matlab or "
                f"odl, not {layout!r}"
            )
    elif view_axis is None and shape.count(views) > 1:
        raise InputError(
            f"more than one axis of the shape {shape} could be the {views} views; say "
            f"`layout='{','.join(names)}'`, or another order, or `layout='skimage'`"
        )
    else:
        if view_axis is None:
            view_axis = shape.index(views) if views in shape else len(shape) - 2
        axes = [name for name in names if name != "view"]
        if np.delete(shape, view_axis)[-1] < FEWEST_LIKELY_BINS:  # MATLAB puts slices last
            axes.reverse()
        axes.insert(view_axis, "view")
    if shape[axes.index("view")] != views:
        raise InputError(f"there are {views} angles, which does not fit a scan of shape {shape}")
    if shape[axes.index("bin")] < FEWEST_BINS:
        raise InputError(f"a scan of shape {shape} with {views} views has too few bins")
    check_size((views, shape[axes.index("bin")]), MAX_PLANE)
    return axes


def settle_detector(data: Any, axes: list[str], are_counts: bool) -> list[str]:
    """Swap ``"slice"`` and ``"bin"`` if the data say so, and refuse if they fit neither way.

    Each slice has the same mass in every view. So a view's profile along the rotation axis stands
    still as the object turns, while its profile along the detector moves.
    """
    sides = dict(zip(axes, data.shape, strict=True))
    if min(sides.get("slice", 1), sides["bin"]) < FEWEST_LIKELY_BINS:
        return axes
    by_slice, by_bin, spread = _profiles(data, axes, are_counts)
    slice_least, bin_most = _movement(by_slice)[0], _movement(by_bin)[1]
    swapped = [{"slice": "bin", "bin": "slice"}.get(name, name) for name in axes]

    has_no_shadow = np.ptp(by_bin, axis=1).max() < FEATURELESS * np.ptp(by_slice, axis=1).max()
    if has_no_shadow or slice_least > max(CLEAR_RATIO * bin_most, FAINT_MOVEMENT * spread):
        check_size((sides["view"], sides["slice"]), MAX_PLANE)
        return swapped
    if slice_least > max(bin_most / CLEAR_RATIO, STRONG_MOVEMENT * spread):
        raise InputError(
            f"the views change along both other axes of the shape {tuple(data.shape)}, so either "
            f"could be the detector; say `layout='{','.join(axes)}'` or "
            f"`layout='{','.join(swapped)}'`"
        )
    return axes


def _profiles(data: Any, axes: list[str], are_counts: bool) -> tuple[np.ndarray, np.ndarray, float]:
    """A few views' means over their bins and over their slices, and the range of their values."""
    views = data.shape[axes.index("view")]
    by_slice, by_bin, spread = [], [], 0.0
    for view in np.unique(np.linspace(0, views, SAMPLED_VIEWS, endpoint=False).astype(int)):
        index = tuple(slice(view, view + 1) if name == "view" else slice(None) for name in axes)
        plane = load(data, index).transpose([axes.index(name) for name in AXES])[:, 0]
        is_valid = np.isfinite(plane) & (plane > 0) if are_counts else np.isfinite(plane)
        if not is_valid.any():
            continue
        low, middle, high = np.percentile(plane[is_valid], [0.1, 50, 99.9])
        plane = np.clip(np.where(is_valid, plane, middle), low, high)  # without its outliers
        if are_counts:
            plane = -np.log(plane)
        by_slice.append(plane.mean(axis=1) - plane.mean())  # the beam may drift
        by_bin.append(plane.mean(axis=0) - plane.mean())
        spread = max(spread, float(np.ptp(plane)))
    blank = [np.zeros(2)]
    return np.array(by_slice or blank), np.array(by_bin or blank), spread


def _movement(profiles: np.ndarray) -> tuple[float, float]:
    """Bounds on how much the profiles change from view to view, apart from their white noise."""
    change = profiles - profiles.mean(axis=0)
    shared = np.mean(change[:, 1:] * change[:, :-1])
    white = np.mean(change**2) - shared
    chance = 4 * white / math.sqrt(change.size)
    return math.sqrt(max(shared - chance, 0)), math.sqrt(max(shared + chance, 0))
