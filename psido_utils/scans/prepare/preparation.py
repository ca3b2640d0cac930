"""From detector counts to line integrals on a centred detector. Sinograms are ``[view, bin]``."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from ...errors import InputError
from ...geometry import Fan, centred_axis

DEAD_RESPONSE = 0.01  # of a bright bin's response to the beam
STUCK_JUMP = 0.1  # of the largest usual reading
STUCK_NEIGHBOURS = 7
# As shares of the open beam: an unlit bin reads under the first, a lit one over the second.
UNLIT, LIT = 0.25, 0.9
# The median size of the second differences of Gaussian noise, in standard deviations.
SECOND_DIFFERENCE_MEDIAN = 0.6745 * math.sqrt(6)
NOISE_VIEWS = 32  # enough to measure the noise
END_SHARE, LEAST_END = 25, 3  # an end of the detector is one 25th of it, and at least three bins
# As shares of the sinogram's peak:
AIR_FLATNESS, HIGHEST_AIR = 0.005, 0.2
TRUNCATED_HEIGHT = 0.1
FAINTEST_SHADOW, SURE_SHADOW = 0.001, 0.025
# In standard deviations of the noise, for values that are averaged over five or nine neighbours:
TRUNCATED_NOISES, SHADOW_NOISES = 2.5, 1.6
OUTLINE_SAMPLES, OUTLINE_VIEWS = 201, 60


def transmission(counts: ArrayLike, flat: ArrayLike, dark: ArrayLike = 0) -> np.ndarray:
    """The share of the beam that came through.

    Parameters
    ----------
    counts
        The detector's readings, ``[..., bin]``.
    flat, dark
        Each bin's mean reading without the object, and without the beam.

    Returns
    -------
    numpy.ndarray
        The shares, shaped as ``counts``; NaN where the flat field shows a dead pixel.

    Examples
    --------
    >>> transmission([60, 10], flat=[110, 10], dark=10)
    array([0.5, nan])
    """
    beam = np.subtract(flat, dark, dtype=float)
    # A dead pixel reads the dark level plus noise, which may be positive.
    least = DEAD_RESPONSE * np.percentile(np.nan_to_num(beam, posinf=0).clip(0), 90)
    return np.subtract(counts, dark, dtype=float) / np.where(beam > least, beam, np.nan)


def line_integrals(transmitted: ArrayLike) -> np.ndarray:
    """Minus the logarithm, by the Beer-Lambert law.

    Parameters
    ----------
    transmitted
        Shares of the beam, of any shape.

    Returns
    -------
    numpy.ndarray
        The line integrals; NaN where nothing came through.
    """
    share = np.asarray(transmitted, dtype=float)
    return -np.log(np.where(share > 0, share, np.nan))


def stuck_bins(sinogram: np.ndarray) -> np.ndarray:
    """Which bins give one value in every view, far from their neighbours, which do change.

    Parameters
    ----------
    sinogram
        Counts or line integrals, ``[view, bin]``.

    Returns
    -------
    numpy.ndarray
        A boolean for each bin.
    """
    finite = np.where(np.isfinite(sinogram), sinogram, 0)
    change = np.ptp(finite, axis=0)
    if change.all():
        return np.zeros(len(change), bool)
    level = np.median(finite, axis=0)
    usual_level, usual_change = ndimage.median_filter(
        [level, change], (1, STUCK_NEIGHBOURS), mode="mirror"
    )
    far = STUCK_JUMP * abs(usual_level).max()
    stuck = (change == 0) & (usual_change > 0) & (abs(level - usual_level) > far)
    # A wide band, such as a gap between modules, outvotes the median. It jumps at both ends.
    for (band,) in ndimage.find_objects(ndimage.label(change == 0)[0]):
        is_wide = band.stop - band.start > STUCK_NEIGHBOURS // 2
        if is_wide and band.start > 0 and band.stop < len(level):
            jumps = level[[band.start, band.stop - 1]] - level[[band.start - 1, band.stop]]
            stuck[band] |= jumps.min() > far or jumps.max() < -far
    return stuck


def repair(sinogram: ArrayLike) -> tuple[np.ndarray, int]:
    """Fill in what is not finite from the neighbouring bins.

    Parameters
    ----------
    sinogram
        ``[view, bin]``, with NaN where a value is not to be trusted.

    Returns
    -------
    tuple
        The mended sinogram, and how many values were filled in.

    Examples
    --------
    >>> repair([[1, np.nan, 3]])
    (array([[1., 2., 3.]]), 1)
    """
    mended = np.array(sinogram, dtype=float)
    count = int(np.count_nonzero(~np.isfinite(mended)))
    if count == mended.size:
        raise InputError("the sinogram holds no finite values")
    for rows in (mended, mended.T) if count else ():  # the second pass fills views lost whole
        good = np.isfinite(rows)
        for index in np.flatnonzero(good.any(axis=1) & ~good.all(axis=1)):
            known = np.flatnonzero(good[index])
            rows[index] = np.interp(np.arange(rows.shape[1]), known, rows[index, known])
    return mended, count


def _dark_margin(profile: np.ndarray, top: float) -> int:
    """How many leading bins come before a sudden rise to a plateau at ``top``; zero if none do."""
    is_bright = profile >= LIT * top
    first = int(is_bright.argmax())
    dark = np.flatnonzero(profile[:first] < UNLIT * top)
    if not dark.size:
        return 0
    # The shadow of a pipe's wall rises too, but is not level for long.
    rise, plateau = first - int(dark[-1]), np.append(is_bright[first:], False).argmin()
    return first + rise if plateau > 3 * rise else 0


def lit_bins(counts: np.ndarray) -> slice:
    """The bins that the beam reaches: all but the margins that padding or a collimator leaves.

    Parameters
    ----------
    counts
        The detector's readings, ``[view, bin]``.

    Returns
    -------
    slice
        The lit bins.
    """
    profile = np.median(counts, axis=0)
    top = max(float(np.percentile(counts, 95)), ndimage.median_filter(profile, 3).max())
    start, stop = _dark_margin(profile, top), len(profile) - _dark_margin(profile[::-1], top)
    return slice(start, stop) if stop - start > len(profile) / 3 else slice(None)


def looks_like_counts(sinogram: np.ndarray) -> bool:
    """Whether the beam's ends in ``[view, bin]``, which should see air, are its brightest part."""
    return _has_bright_ends(sinogram) or _has_bright_ends(sinogram[:, lit_bins(sinogram)])


def brighter_end(sinogram: np.ndarray) -> float:
    """The usual reading of the first or the last bin, whichever is larger."""
    return float(np.median(sinogram[:, [0, -1]], axis=0).max())


def end_width(bins: int) -> int:
    """How many bins make one end of the detector, where we look for air."""
    return max(bins // END_SHARE, LEAST_END)


def _outer_bins(sinogram: np.ndarray) -> np.ndarray:
    """The few bins at either end of the detector, as ``[view, end, bin]``."""
    outer = np.arange(end_width(sinogram.shape[1]))
    return sinogram[:, [outer, -1 - outer]]


def _has_bright_ends(sinogram: np.ndarray) -> bool:
    ends = brighter_end(sinogram)
    return bool(ends > sinogram.mean() > 0 and ends > 0.5 * np.percentile(sinogram, 99))


def noise_level(sinogram: np.ndarray) -> float:
    """The standard deviation of white noise in ``[view, bin]``, from differences along the bins."""
    sample = sinogram[:: math.ceil(len(sinogram) / NOISE_VIEWS)]
    sizes = abs(np.diff(sample, 2, axis=1)).ravel()
    median = np.partition(sizes, sizes.size // 2)[sizes.size // 2]  # np.median is slower
    return float(median / SECOND_DIFFERENCE_MEDIAN)


def air_level(sinogram: np.ndarray) -> float:
    """One value for the air in all views. :func:`background` gives each view its own.

    Parameters
    ----------
    sinogram
        Line integrals, ``[view, bin]``.

    Returns
    -------
    float
        The value at the detector's ends; zero if neither end is level and low.
    """
    ends = np.median(_outer_bins(sinogram), axis=0)
    level = ends[ends.std(axis=1) <= AIR_FLATNESS * np.ptp(sinogram)].mean(axis=1)
    return float(level.min()) if level.size and level.min() < HIGHEST_AIR * sinogram.max() else 0.0


def is_truncated(sinogram: np.ndarray) -> bool:
    """Whether the object's shadow in ``[view, bin]`` line integrals runs off the detector."""
    smooth = ndimage.uniform_filter1d(sinogram - air_level(sinogram), 5, axis=0, mode="mirror")
    squares = np.maximum(smooth, 0) ** 2
    # A shadow's square falls linearly at a round edge, so we can tell one that ends just there.
    last, before = squares[:, [0, -1]], squares[:, [1, -2]]
    beyond = np.minimum(last, 3 * last - 2 * before)
    least = max(TRUNCATED_HEIGHT * smooth.max(), TRUNCATED_NOISES * noise_level(sinogram))
    return bool(beyond.max() > least**2)


def shadow(sinogram: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where the object's shadow begins and ends.

    Parameters
    ----------
    sinogram
        Line integrals, ``[view, bin]``.

    Returns
    -------
    tuple of numpy.ndarray
        The first and the last bin of the shadow, in each view.
    """
    smooth = ndimage.uniform_filter(sinogram - air_level(sinogram), 3)
    # The cleaner the air at the detector's ends, the fainter the parts that we can believe in.
    ripple, peak = abs(_outer_bins(smooth)).max(), smooth.max()
    faintest = min(max(3 * ripple, FAINTEST_SHADOW * peak), SURE_SHADOW * peak)
    inside = smooth > max(faintest, SHADOW_NOISES * noise_level(sinogram))
    return inside.argmax(axis=1), inside.shape[1] - 1 - inside[:, ::-1].argmax(axis=1)


def outline_points(
    sinogram: np.ndarray, angles: ArrayLike, centre: float, fan: Fan | None = None
) -> np.ndarray:
    """Points that fill the region in the shadow of every view: the object is there.

    Parameters
    ----------
    sinogram
        Line integrals, ``[view, bin]``.
    angles
        The views, in degrees.
    centre
        The bin of the rotation axis.
    fan
        The fan beam, if it is one.

    Returns
    -------
    numpy.ndarray
        ``[point, (x, y)]``, in bins from the axis.
    """
    first, last = (end - centre for end in shadow(sinogram))
    radius = max(centre + 0.5, sinogram.shape[1] - 0.5 - centre)
    axis, spacing = np.linspace(-radius, radius, OUTLINE_SAMPLES, retstep=True)
    x, y = (coordinate.ravel() for coordinate in np.meshgrid(axis, axis))
    on_disc = np.hypot(x, y) <= radius
    x, y = x[on_disc], y[on_disc]
    theta = np.deg2rad(angles)
    for view in np.linspace(0, len(theta) - 1, OUTLINE_VIEWS).astype(int):
        cos, sin = math.cos(theta[view]), math.sin(theta[view])
        position = x * cos + y * sin
        if fan:
            position *= fan.magnification / (1 + (y * cos - x * sin) / fan.source_distance)
        inside = (first[view] - spacing / 2 <= position) & (position <= last[view] + spacing / 2)
        if inside.any():
            x, y = x[inside], y[inside]
    return np.column_stack([x, y])


def object_outline(
    sinogram: np.ndarray, angles: ArrayLike, centre: float, fan: Fan | None = None
) -> np.ndarray:
    """:func:`outline_points`, with each point as the number ``x + iy``."""
    x, y = outline_points(sinogram, angles, centre, fan).T
    return x + 1j * y


def resample_detector(
    sinograms: np.ndarray, centre: ArrayLike, width: float = 1.0, bins: int | None = None
) -> np.ndarray:
    """Average each view over new bins. Beyond the detector is air.

    Parameters
    ----------
    sinograms
        ``[..., view, bin]``.
    centre
        The old bin that becomes the new detector's middle. It may differ from view to view.
    width
        That of a new bin, in old ones.
    bins
        How many new bins there are. By default they are as long as the old ones together.

    Returns
    -------
    numpy.ndarray
        ``[..., view, new bin]``.

    Examples
    --------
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
