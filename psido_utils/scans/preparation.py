"""From detector counts to line integrals on a centred detector. Sinograms are ``[view, bin]``."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from ..errors import InputError
from ..geometry import Fan, centred_axis


def transmission(counts: ArrayLike, flat: ArrayLike, dark: ArrayLike = 0) -> np.ndarray:
    """The share of the beam that came through; NaN where the flat field shows a dead pixel.

    ``flat`` is the mean reading without the object, and ``dark`` without the beam.

    >>> transmission([60, 10], flat=[110, 10], dark=10)
    array([0.5, nan])
    """
    beam = np.subtract(flat, dark, dtype=float)
    # A dead pixel reads the dark level plus noise, which may be positive.
    least = 0.01 * np.percentile(np.nan_to_num(beam, posinf=0).clip(0), 90)
    return np.subtract(counts, dark, dtype=float) / np.where(beam > least, beam, np.nan)


def line_integrals(transmitted: ArrayLike) -> np.ndarray:
    """Minus the logarithm, by the Beer-Lambert law; NaN where nothing came through."""
    share = np.asarray(transmitted, dtype=float)
    return -np.log(np.where(share > 0, share, np.nan))


def stuck_bins(sinogram: np.ndarray) -> np.ndarray:
    """Which bins give one value in every view, far from their neighbours, which do change."""
    finite = np.nan_to_num(sinogram, posinf=0, neginf=0)
    mean, change = finite.mean(axis=0), np.ptp(finite, axis=0)
    usual_mean, usual_change = ndimage.median_filter([mean, change], (1, 7), mode="mirror")
    far = 0.1 * abs(usual_mean).max()
    stuck = (change == 0) & (usual_change > 0) & (abs(mean - usual_mean) > far)
    # A wide band, such as a gap between modules, outvotes the median. It jumps at both ends.
    for (band,) in ndimage.find_objects(ndimage.label(change == 0)[0]):
        if 0 < band.start < band.stop - 3 and band.stop < len(mean):
            jumps = mean[[band.start, band.stop - 1]] - mean[[band.start - 1, band.stop]]
            stuck[band] |= jumps.min() > far or jumps.max() < -far
    return stuck


def repair(sinogram: ArrayLike) -> tuple[np.ndarray, int]:
    """Fill in what is not finite from the neighbouring bins, and count it.

    >>> repair([[1, np.nan, 3]])
    (array([[1., 2., 3.]]), 1)
    """
    mended = np.array(sinogram, dtype=float)
    count = int((~np.isfinite(mended)).sum())
    if count == mended.size:
        raise InputError("the sinogram holds no finite values")
    for rows in (mended, mended.T):  # the second pass fills views that were lost whole
        good = np.isfinite(rows)
        for index in np.flatnonzero(good.any(axis=1) & ~good.all(axis=1)):
            known = np.flatnonzero(good[index])
            rows[index] = np.interp(np.arange(rows.shape[1]), known, rows[index, known])
    return mended, count


def _dark_margin(profile: np.ndarray, top: float) -> int:
    """How many leading bins come before a sudden rise to a plateau at ``top``; zero if none do."""
    is_bright = profile >= 0.9 * top
    first = int(is_bright.argmax())
    dark = np.flatnonzero(profile[:first] < 0.25 * top)
    if not dark.size:
        return 0
    # The shadow of a pipe's wall rises too, but is not level for long.
    rise, plateau = first - int(dark[-1]), np.append(is_bright[first:], False).argmin()
    return first + rise if plateau > 3 * rise else 0


def lit_bins(counts: np.ndarray) -> slice:
    """The bins that the beam reaches: all but the margins that padding or a collimator leaves."""
    profile = np.median(counts, axis=0)
    top = max(float(np.percentile(counts, 95)), ndimage.median_filter(profile, 3).max())
    start, stop = _dark_margin(profile, top), len(profile) - _dark_margin(profile[::-1], top)
    return slice(start, stop) if stop - start > len(profile) / 3 else slice(None)


def looks_like_counts(sinogram: np.ndarray) -> bool:
    """Whether the beam's ends, which should see air, are brighter than the rest."""
    return _has_bright_ends(sinogram) or _has_bright_ends(sinogram[:, lit_bins(sinogram)])


def brighter_end(sinogram: np.ndarray) -> float:
    """The usual reading of the first or the last bin, whichever is larger."""
    return float(np.median(sinogram[:, [0, -1]], axis=0).max())


def _outer_bins(sinogram: np.ndarray) -> np.ndarray:
    """The few bins at either end of the detector, as ``[view, end, bin]``."""
    outer = np.arange(max(sinogram.shape[1] // 25, 3))
    return sinogram[:, [outer, -1 - outer]]


def _has_bright_ends(sinogram: np.ndarray) -> bool:
    ends = brighter_end(sinogram)
    return bool(ends > sinogram.mean() > 0 and ends > 0.5 * np.percentile(sinogram, 99))


def air_level(sinogram: np.ndarray) -> float:
    """The value beside the object, read at the detector's ends; zero if neither end is level."""
    ends = np.median(_outer_bins(sinogram), axis=0)
    level = ends[ends.std(axis=1) <= 0.005 * np.ptp(sinogram)].mean(axis=1)
    return float(level.min()) if level.size and level.min() < 0.2 * sinogram.max() else 0.0


def is_truncated(sinogram: np.ndarray) -> bool:
    """Whether the object's shadow runs off the detector."""
    smooth = ndimage.uniform_filter1d(sinogram - air_level(sinogram), 5, axis=0)
    squares = np.maximum(smooth, 0) ** 2
    # A shadow's square falls linearly at a round edge, so we can tell one that ends just there.
    last, before = squares[:, [0, -1]], squares[:, [1, -2]]
    return bool(np.minimum(last, 3 * last - 2 * before).max() > 0.01 * squares.max())


def shadow(sinogram: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first and the last bin of the object's shadow in each view."""
    smooth = ndimage.uniform_filter(sinogram - air_level(sinogram), 3)
    noise = np.median(abs(np.diff(sinogram, 2, axis=1))) / 1.65  # σ, if the noise is Gaussian
    # The cleaner the air at the detector's ends, the fainter the parts that we can believe in.
    ripple = abs(_outer_bins(smooth)).max()
    faintest = min(max(3 * ripple, 1e-3 * smooth.max()), 0.025 * smooth.max())
    inside = smooth > max(faintest, 1.6 * noise)
    return inside.argmax(axis=1), inside.shape[1] - 1 - inside[:, ::-1].argmax(axis=1)


def object_outline(
    sinogram: np.ndarray, angles: ArrayLike, centre: float, fan: Fan | None = None
) -> np.ndarray:
    """Points ``x + iy`` that fill the region in the shadow of every view: the object is there."""
    first, last = (end - centre for end in shadow(sinogram))
    radius = max(centre + 0.5, sinogram.shape[1] - 0.5 - centre)
    axis = np.linspace(-radius, radius, 201)
    points = (axis + 1j * axis[:, None]).ravel()
    points = points[abs(points) <= radius]
    radians = np.deg2rad(angles)
    for view in np.linspace(0, len(radians) - 1, 60).astype(int):
        turned = points * np.exp(-1j * radians[view])
        position = turned.real
        if fan:
            position = position * fan.magnification / (1 + turned.imag / fan.source_distance)
        slack = radius / 200
        inside = (first[view] - slack <= position) & (position <= last[view] + slack)
        points = points[inside] if inside.any() else points
    return points


def resample_detector(
    sinograms: np.ndarray, centre: ArrayLike, width: float = 1.0, bins: int | None = None
) -> np.ndarray:
    """Average ``[..., view, bin]`` over new bins that are ``width`` wide and centred on ``centre``.

    ``centre`` is in old bins, and may differ from view to view. Beyond the detector is air.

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
