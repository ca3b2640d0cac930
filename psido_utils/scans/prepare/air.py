"""What the detector reads beside the object: air, a level to subtract, or more of the object."""

from __future__ import annotations

import math

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike
from scipy import ndimage

from ...noise import NORMAL_MEDIAN, estimate_noise, typical

END_SHARE, LEAST_END = 25, 3  # an end of the detector is one 25th of it, and at least three bins
SIGNIFICANT = 3.5  # standard errors
# As shares of the shadow's height: what is clearly the object, and what is as good as air.
CLEAR, FLAT = 0.05, 0.003


def end_level(sinogram: np.ndarray) -> np.ndarray:
    """Each view's mean over the detector's first bins, where we look for air."""
    return sinogram[:, : max(sinogram.shape[1] // END_SHARE, LEAST_END)].mean(axis=1)


def shadow_height(sinogram: np.ndarray) -> float:
    """The range of a typical view."""
    return float(np.median(np.ptp(sinogram, axis=1)))


def background(
    sinogram: np.ndarray, angles: ArrayLike | None = None, height: float = 0
) -> np.ndarray:
    """The level beside the object in ``[view, bin]`` line integrals, continued under it.

    That is a level for each view, in the order of measurement, and one slope; or zero, unless both
    margins are flat. With ``angles``, a level that grows as ``1 / cos θ`` is a slab, and stays.
    Flat means flat beside the shadow, or beside the ``height`` of the stack's, if that is more.
    """
    bins, own_height = np.arange(sinogram.shape[1]), shadow_height(sinogram)
    left = bins[: _margin(sinogram, own_height)]
    right = bins[-_margin(sinogram[:, ::-1], own_height) :]
    height = max(height, own_height)
    air = np.append(left, right)
    # Medians pass over a faint part that crosses a margin in some of the views.
    profile = np.median(sinogram[:, air] - sinogram[:, air].mean(axis=1, keepdims=True), axis=0)
    slope = _slope(air, profile)[0]
    tilted = slope * (bins - air.mean())
    levelled = sinogram - tilted

    # Matter that is wider than the detector thickens inwards, or moves from end to end.
    for side, own in ((left, profile[: len(left)]), (right, profile[len(left) :])):
        rise, error = _slope(side, own)
        if (abs(rise - slope) - SIGNIFICANT * error) * len(side) > FLAT * height:
            return np.zeros(sinogram.shape)
    step = levelled[:, left].mean(axis=1) - levelled[:, right].mean(axis=1)
    noise = np.median(abs(np.diff(step))) / NORMAL_MEDIAN / math.sqrt(2) if len(step) > 1 else 0
    by_chance = min(2 * noise, estimate_noise(sinogram) + CLEAR * height / 2)  # grains are no noise
    if np.median(abs(step)) > by_chance + FLAT * height:
        return np.zeros(sinogram.shape)

    levels = _denoised(np.median(levelled[:, air], axis=1), noise * 0.63)  # twice the bins, median
    return (levels - _slab(levels, angles))[:, None] + tilted


def _margin(sinogram: np.ndarray, height: float) -> int:
    """How many leading bins stay well away from the object's shadow."""
    excess = (sinogram[:, : sinogram.shape[1] // 2] - end_level(sinogram)[:, None]).mean(axis=0)
    air = np.append(abs(excess) <= CLEAR * height / 2, False).argmin()
    return max(int(air) // 2, 2)


def _slope(places: np.ndarray, values: np.ndarray) -> tuple[float, float]:
    """The least-squares slope, and its standard error."""
    places = places - places.mean()
    slope = places @ values / (places @ places)
    scatter = np.std(values - slope * places, ddof=min(2, len(values) - 1))
    return float(slope), float(scatter / np.linalg.norm(places))


def _denoised(levels: np.ndarray, noise: float) -> np.ndarray:
    """Keep a slow drift alone, unless the beam flickers by more than the noise."""
    waves = scipy.fft.dct(levels, norm="ortho")
    is_faint = abs(waves) <= SIGNIFICANT * noise
    if np.sum(waves[is_faint] ** 2) > 2 * noise**2 * is_faint.sum():
        return levels
    return scipy.fft.idct(np.where(is_faint, 0, waves), norm="ortho")


def _slab(levels: np.ndarray, angles: ArrayLike | None) -> np.ndarray | float:
    """The part of the levels that a slab explains, and a steady drift does not."""
    if angles is None or np.ptp(np.sign(cosines := np.cos(np.deg2rad(angles)))):
        return 0
    drift = np.vander(np.arange(len(levels)), 2)
    with_slab = np.column_stack([1 / abs(cosines), drift])
    (fit, left, *_), (_, left_by_drift, *_) = (
        np.linalg.lstsq(design, levels) for design in (with_slab, drift)
    )
    return fit[0] / abs(cosines) if fit[0] > 0 and 4 * left.sum() < left_by_drift.sum() else 0


def _least_shadow(sinogram: np.ndarray) -> float:
    """The faintest mean of five readings that is clearly matter."""
    height = typical(abs(sinogram), sinogram)
    # A detector's blur hides the noise between bins, but not between the views of its ends.
    ends = sinogram[:, [0, 1, -2, -1]].T
    noise = max(estimate_noise(sinogram), estimate_noise(ends))
    return max(CLEAR * height, SIGNIFICANT * noise / math.sqrt(5))


def is_truncated(sinogram: np.ndarray, ends: tuple[int, ...] = (0, -1), height: float = 0) -> bool:
    """Whether the shadow in ``[view, bin]`` line integrals runs off one of the detector's ends.

    What is flat beside the ``height`` of the stack's shadows counts as air.
    """
    outer = np.array([[0, 1], [-1, -2]])[list(ends)]
    squares = ndimage.uniform_filter1d(sinogram[:, outer], 5, axis=0, mode="mirror") ** 2
    # A shadow's square falls linearly at a round edge, so we can tell one that ends just there.
    beyond = np.minimum(squares[..., 0], 3 * squares[..., 0] - 2 * squares[..., 1])
    least = max(_least_shadow(sinogram), FLAT * height)
    return bool(np.percentile(beyond.max(axis=1), 95) > least**2)


def shadow(sinogram: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first and the last bin of the shadow in each view. The air must be at zero."""
    inside = abs(ndimage.uniform_filter(sinogram, 3)) > _least_shadow(sinogram)
    return inside.argmax(axis=1), inside.shape[1] - 1 - inside[:, ::-1].argmax(axis=1)
