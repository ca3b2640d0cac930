"""Where the rotation axis meets the detector. Angles are in degrees, and lengths in bins."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike
from scipy import ndimage

from ...geometry import Fan
from ...radon.backprojection import along_arc
from ..prepare.air import background
from ..prepare.rebinning import complete_views, ray_tilts, sample_rays
from .consistency import AXIS_ORDERS, FEWEST_VIEWS, Story, is_whole

SMALLEST_ERROR = 0.002  # sampling alone moves a shadow by about this much
# We interpolate between views, or bridge the end of a half turn, over at most this many steps.
WIDEST_GAP = 2.1
MANY_PAIRS = 10
LEAST_OVERLAP = 4
# A few pairs can match by chance, so they must overlap on this share of the detector.
LEAST_OVERLAP_OF_FEW = 0.4
EMPTY_OVERLAP = 1e-4  # an overlap with less than this share of the energy matches nothing
# Neighbours share their errors. We count this many groups of pairs as independent; or, in a few
# pairs, blocks of this many bins.
GROUPS, BLOCK = 16, 8
BLUR = 1
# Opposite views that differ by more than this share of their variance are no mirror images.
LARGEST_MISMATCH = 0.3

Estimate = tuple[float, float] | None  # the axis and its error


def find_centre(
    sinogram: np.ndarray, angles: ArrayLike, fan: Fan | None = None
) -> tuple[float, float]:
    """The bin of the rotation axis in ``[view, bin]`` line integrals, and its standard error.

    Opposite views mirror each other about the axis. Without them, the object's centre of mass
    ``(x, y)`` is seen at ``centre + x cos θ + y sin θ``, and higher moments obey like laws. Their
    fit needs the whole shadow, and its error grows quickly as the arc shrinks. If the data do not
    tell, the answer is the middle and infinity. ``angles`` are in degrees.

    >>> from psido_utils import Geometry, phantoms
    >>> geometry = Geometry(64)
    >>> clean = phantoms.ellipse_sinogram([phantoms.Ellipse(0.3, 0.2, 0.4, 0.2)], geometry)
    >>> round(find_centre(np.roll(clean, 5, axis=1), geometry.angles)[0])  # the middle is 47
    52
    """
    levelled, degrees = sinogram - background(sinogram), np.asarray(angles, float)
    match, pairs = _match_opposites(levelled, degrees, fan)
    estimates = [((sinogram.shape[1] - 1) / 2, math.inf), match]
    if not (match and pairs >= MANY_PAIRS) and is_whole(levelled):
        estimates.append(_fit_moments(levelled, degrees, fan))
    centre, error = min(filter(None, estimates), key=lambda estimate: estimate[1])
    return centre, math.hypot(error, SMALLEST_ERROR)


def _fit_moments(levelled: np.ndarray, angles: np.ndarray, fan: Fan | None) -> Estimate:
    """The axis about which the moments best obey their laws."""
    story = Story.of(levelled, angles, 0, fan)
    story = replace(story, centre=float(np.mean(story.span)))
    for _ in range(4):  # the shadow's radius, and rebinning, need the centre
        story = story.with_best_axis()
    views = story.parallel()
    if len(set(views.angles)) < FEWEST_VIEWS or not 0 < story.centre < story.sinogram.shape[1] - 1:
        return None
    residuals, _, slopes = views.moments()
    if not slopes.any():
        return None
    # A smooth error does not average out. The fit may hide as much as a whole order shows.
    variances, freedom = views.variances(residuals)
    shared = np.sum(residuals[:, 1:] * residuals[:, :-1], axis=1) - 2 * variances * freedom**0.5
    weights = np.sum(slopes**2, axis=1)
    error = (
        math.sqrt(weights @ variances + weights.sum() * shared[:AXIS_ORDERS].max(initial=0))
        / weights.sum()
    )
    return float((story.centre + 0.5) * story.width - 0.5), float(error * story.width)


def _opposite_pairs(sinogram: np.ndarray, angles: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Parallel views, and those 180° from them, each as ``[pair, bin]``.

    A half turn that stops one step short gives one pair, extrapolated from its two ends.
    """
    views, order = np.unique(along_arc(angles), return_index=True)
    none = sinogram[:0], sinogram[:0]
    if len(views) < 4:
        return none
    widest = WIDEST_GAP * np.median(np.diff(views))
    if views[-1] < 180:
        gap = 180 - views[-1]
        if gap > widest:
            return none
        first, second, last_but_one, last = sinogram[order[[0, 1, -2, -1]]]
        start = first + (first - second) * gap / 2 / views[1]
        end = last + (last - last_but_one) * gap / 2 / (views[-1] - views[-2])
        return start[None], end[None]

    own = np.flatnonzero(views + 180 <= views[-1] + 1e-3)
    place = np.interp(views[own] + 180, views, np.arange(len(views)))
    below, above = np.floor(place + 1e-2).astype(int), np.ceil(place - 1e-2).astype(int)
    share = (place - below)[:, None]
    opposite = (1 - share) * sinogram[order[below]] + share * sinogram[order[above]]
    is_close = views[above] - views[below] <= widest
    return sinogram[order[own]][is_close], opposite[is_close]


def _match_opposites(m: np.ndarray, angles: np.ndarray, fan: Fan | None) -> tuple[Estimate, int]:
    """The axis about which opposite views of any object mirror each other, and how many do."""
    bins = np.arange(m.shape[1])
    views, centre = complete_views(angles, fan, len(bins) / 2) if fan else angles, bins.mean()
    if len(views) < 4:
        return None, 0
    for _ in range(2 if fan else 1):  # a ray's tilt depends on the centre, but only a little
        rays = m
        if fan:
            rays = sample_rays(m, angles, views[:, None] + ray_tilts(bins - centre, fan), bins)
        own, opposites = _opposite_pairs(rays, views)
        if not (match := _match(own, opposites)):
            break
        centre = match[0]
    return match, len(own)


def _match(views: np.ndarray, opposites: np.ndarray) -> Estimate:
    pairs, bins = views.shape
    if not pairs or not np.ptp(views):
        return None
    # A little blur makes the difference a smooth function of the shift.
    views, opposites = (ndimage.gaussian_filter1d(x, BLUR, axis=1) for x in (views, opposites))
    mismatch = _mismatches(views, opposites)
    least = LEAST_OVERLAP if pairs >= MANY_PAIRS else LEAST_OVERLAP_OF_FEW * bins
    overlap = bins - abs(np.arange(len(mismatch)) - (bins - 1))
    mismatch[overlap < max(least, LEAST_OVERLAP)] = np.inf
    best = int(mismatch.argmin())
    shift, error = _refine(views, opposites, best)
    is_mirrored = mismatch[best] < LARGEST_MISMATCH and error < math.inf
    return ((best + shift) / 2, error / 2) if is_mirrored else None


def _mismatches(views: np.ndarray, opposites: np.ndarray) -> np.ndarray:
    """The mismatch when bin ``t`` mirrors bin ``k - t``, for each ``k``: twice the axis's bin."""
    pairs, bins = views.shape
    length = 2 * bins - 1
    spectra = scipy.fft.rfft(views, length) * scipy.fft.rfft(opposites, length)
    products = scipy.fft.irfft(spectra.sum(axis=0), length)

    def over_overlap(values: np.ndarray) -> np.ndarray:
        return np.convolve(values.sum(axis=0), np.ones(bins))

    squares = over_overlap(views**2 + opposites**2)
    count = 2 * over_overlap(np.ones((pairs, bins)))
    variation = squares - over_overlap(views + opposites) ** 2 / count
    floor = EMPTY_OVERLAP * variation.max()
    return (squares - 2 * products + floor) / (variation + floor)


def _refine(views: np.ndarray, opposites: np.ndarray, k: int) -> tuple[float, float]:
    """The fraction of a bin to add to ``k``, and its standard error."""
    bins = views.shape[1]
    # The blur has spoilt the detector's outermost bins.
    own = np.arange(max(k - bins + 1, 0) + 1, min(k, bins - 1))
    slopes = np.gradient(views, axis=1)[:, own]
    shift = 0.0
    for _ in range(4):  # Gauss-Newton steps
        moved = ndimage.shift(opposites, (0, -shift), order=3, mode="nearest")
        other_slopes = -np.gradient(moved, axis=1)[:, k - own]
        # The two views' noises are independent, so the product of their slopes is free of it.
        curvature = np.sum(slopes * other_slopes)
        if curvature <= 0:
            return 0, math.inf
        differences, mean_slopes = moved[:, k - own] - views[:, own], (slopes + other_slopes) / 2
        shift = float(np.clip(shift + np.sum(differences * mean_slopes) / curvature, -2, 2))
    return shift, _uncertainty(differences, mean_slopes) / float(curvature)


def _uncertainty(differences: np.ndarray, slopes: np.ndarray) -> float:
    """The standard deviation of the sum of ``differences * slopes``, both ``[pair, bin]``."""
    scores = differences * slopes
    if len(scores) >= MANY_PAIRS:
        sums = [group.sum() for group in np.array_split(scores, min(len(scores), GROUPS))]
        return float(np.std(sums, ddof=1) * math.sqrt(len(sums)))
    sums_of_blocks = np.add.reduceat(scores, np.arange(0, scores.shape[1], BLOCK), axis=1)
    # So few blocks may agree by luck. Blurred white noise sets a floor.
    white = np.std(differences) * math.sqrt(2 * math.sqrt(math.pi) * BLUR) * np.linalg.norm(slopes)
    return float(max(np.linalg.norm(sums_of_blocks), white))
