"""From a fan beam to a parallel one, and from one detector to another."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import map_coordinates

from ...errors import InputError
from ...geometry import Fan, centred_axis

WEDGE_STEPS = 6  # a gap of more steps than this is missing, and is not interpolated over
STEEPEST_SINE = 0.999  # a ray at a right angle never meets the detector


def flat_fan(source_to_axis: float, source_to_detector: float, bin_width: float) -> Fan:
    """A scanner's fan in bins, from lengths in any one unit, with the detector moved to the axis.

    The rays are the same, and a bin is then as wide as the detail that it resolves.

    >>> flat_fan(400, 500, 0.25).source_distance
    2000.0
    """
    if not (0 < source_to_axis <= source_to_detector and bin_width > 0):
        raise InputError("a fan needs 0 < source to axis ≤ source to detector, and a bin width > 0")
    return Fan(source_to_detector / bin_width, 0)


def ray_tilts(offsets: ArrayLike, fan: Fan) -> np.ndarray:
    """The degrees between the central ray and those that land ``offsets`` bins from it."""
    return np.rad2deg(np.arctan(np.divide(offsets, fan.source_distance + fan.detector_distance)))


def complete_views(angles: ArrayLike, fan: Fan, radius: float) -> np.ndarray:
    """Those of a fan's ``angles``, modulo 360°, that hold all parallel rays within ``radius`` bins.

    An arc loses half the fan's opening at each end.
    """
    views = np.unique(np.asarray(angles, float).round(6) % 360)
    around = np.concatenate([views - 360, views, views + 360])
    gaps = np.flatnonzero(np.diff(around) > WEDGE_STEPS * np.median(np.diff(views)))
    tilt = ray_tilts(radius, fan)
    lacking = (around[gaps, None] < views + tilt) & (around[gaps + 1, None] > views - tilt)
    return views[~lacking.any(axis=0)]


def sample_rays(
    sinogram: np.ndarray, angles: ArrayLike, views: np.ndarray, bins: np.ndarray
) -> np.ndarray:
    """Interpolate at ``views`` (``[row, column]``, degrees) and ``bins``. Beyond those is air."""
    known, rows = np.unique(np.asarray(angles, float).round(6) % 360, return_index=True)
    around = np.r_[known[-1] - 360, known, known[0] + 360]
    places = np.interp(views % 360, around, np.arange(len(around)))
    wrapped, coordinates = sinogram[np.pad(rows, 1, "wrap")], np.broadcast_arrays(places, bins)
    return map_coordinates(wrapped, coordinates, order=1, mode="grid-constant")


def fan_to_parallel(
    sinogram: np.ndarray,
    angles: ArrayLike,
    fan: Fan,
    targets: ArrayLike,
    centre: float | None = None,
) -> np.ndarray:
    """Interpolate a fan's ``[view, bin]`` at the parallel views ``targets``, in degrees.

    The line ``(θ, s)`` is the ray at the tilt ``γ = arcsin(s / distance)`` in view ``θ + γ``, so
    take the targets from :func:`complete_views`. The axis is at bin ``centre``, or in the middle.
    The result is centred, and its bins are the fan's as seen at the axis.
    """
    bins = sinogram.shape[1]
    centre = (bins - 1) / 2 if centre is None else centre
    distance = fan.source_distance + fan.detector_distance
    # An off-centre detector reaches further on one side.
    offsets = centred_axis(bins + 2 * round(abs(centre - (bins - 1) / 2)))
    tilts = np.arcsin(np.clip(offsets / distance, -STEEPEST_SINE, STEEPEST_SINE))
    views = np.add.outer(targets, np.rad2deg(tilts))
    return sample_rays(sinogram, angles, views, centre + distance * np.tan(tilts))


def resample_detector(
    sinograms: np.ndarray, centre: ArrayLike, width: float = 1.0, bins: int | None = None
) -> np.ndarray:
    """Average ``[..., view, bin]`` over new bins, each ``width`` old ones wide. Beyond is air.

    The old bin ``centre``, which may differ from view to view, becomes the middle. There are
    ``bins`` new ones; by default they are as long as the old ones together.

    >>> resample_detector(np.array([[1.0, 3, 5, 7]]), centre=1.5, width=2, bins=4)
    array([[0., 2., 6., 0.]])
    """
    views, old_bins = sinograms.shape[-2:]
    edges = np.reshape(centre, (-1, 1)) + centred_axis((bins or round(old_bins / width)) + 1, width)
    edges = np.broadcast_to(np.clip(edges + 0.5, 0, old_bins), (views, edges.shape[1]))
    index = np.minimum(edges.astype(int), old_bins - 1)
    rows, part = np.arange(views)[:, None], edges - index
    # Integrate a line of the local slope in each old bin: it keeps the mass, and blurs less
    # than a constant would.
    before, slope = np.cumsum(sinograms, axis=-1) - sinograms, np.gradient(sinograms, axis=-1)
    within = sinograms[..., rows, index] + slope[..., rows, index] * (part - 1) / 2
    return np.diff(before[..., rows, index] + part * within) / width
