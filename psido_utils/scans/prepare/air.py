"""What a detector reads where there is no object: a fading beam, a support film, a slope."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import scipy.fft

from .preparation import end_width, noise_level

# Air is flat to this share of the sinogram's range, apart from its noise.
FLATNESS = 0.005
NOISE_ALLOWANCE = 1.6
SIGNIFICANT_ERRORS = 3.5
# Two bins cannot tell air from a wide object, so they count only up to this share of the range.
NARROW_END, NARROW_END_LEVEL = 2, 0.1
# Ends that differ by less than this share of the range are both air, whatever their own slopes.
SLIGHT_STEP = 0.02
STEADY_MASS = 5e-4  # sampling alone changes a view's mass by about this share
UNSTEADY_FACTOR = 1.3


class _Tolerance(NamedTuple):
    """How far air may stray from a constant: in one view, and in the mean of all views."""

    view: float
    profile: float


def background(sinogram: np.ndarray) -> np.ndarray:
    """The reading beside the object, continued under it.

    It is a level for each view, and one slope along the detector. Both are read from the bins at
    the detector's ends that the object's shadow never reaches. What noise explains is left out.

    Parameters
    ----------
    sinogram
        Line integrals, ``[view, bin]``, with the views in the order of measurement.

    Returns
    -------
    numpy.ndarray
        What to subtract, ``[view, bin]``. It is zero if neither end of the detector sees air.

    Examples
    --------
    >>> view = np.array([0, 0, 0, 0, 2, 3, 2, 0, 0, 0, 0])
    >>> background(np.array([view + 0.5, view + 0.7]))[:, 5].round(3)
    array([0.5, 0.7])
    """
    spread, noise = float(np.ptp(sinogram)), noise_level(sinogram)
    profile_noise = noise_level(sinogram.mean(axis=0, keepdims=True))
    tolerance = _Tolerance(
        view=FLATNESS * spread + NOISE_ALLOWANCE * noise,
        profile=FLATNESS * spread + NOISE_ALLOWANCE * profile_noise,
    )
    air = _air_bins(sinogram, end_width(sinogram.shape[1]), tolerance, spread)
    if not air.size:
        air = _air_bins(sinogram, NARROW_END, tolerance, spread)
        if air.size and abs(sinogram[:, air].mean()) > NARROW_END_LEVEL * spread:
            air = air[:0]
    if not air.size:
        return np.zeros(sinogram.shape)
    fitted = _fit(sinogram, air)
    if _unsteadies_mass(sinogram, fitted, noise):
        # Something faint passes over the ends in some views. The lowest view shows the air.
        lowest = fitted[fitted.mean(axis=1).argmin()]
        # A slight slope is that matter's too, since it favours one end.
        fitted[:] = lowest.min() if np.ptp(lowest) <= SLIGHT_STEP * spread else lowest
    # An object adds to the air. Counts, or a logarithm without its minus sign, do the opposite.
    is_above_object = (fitted - sinogram).mean() > noise / 4 + 1e-9 * abs(fitted).max()
    return np.zeros(sinogram.shape) if is_above_object else fitted


def _unsteadies_mass(sinogram: np.ndarray, fitted: np.ndarray, noise: float) -> bool:
    """Whether all views have one mass already, which they would lose with this air removed."""
    before, after = sinogram.sum(axis=1), (sinogram - fitted).sum(axis=1)
    chance = NOISE_ALLOWANCE * noise * math.sqrt(sinogram.shape[1])
    is_steady = before.std() <= chance + STEADY_MASS * abs(before.mean())
    return bool(is_steady and after.std() > UNSTEADY_FACTOR * before.std())


def _flat_run(sinogram: np.ndarray, width: int, tolerance: _Tolerance) -> int:
    """How many leading bins see only air: none, or at least ``width``."""
    half = sinogram[:, : max(sinogram.shape[1] // 2, width)]
    excess = half - half[:, :width].mean(axis=1, keepdims=True)
    squares, profile = np.mean(excess**2, axis=0), excess.mean(axis=0)
    if squares[:width].mean() > tolerance.view**2 or profile[:width].std() > tolerance.profile:
        return 0
    is_air = (squares <= tolerance.view**2) & (abs(profile) <= 2 * tolerance.profile)
    run = int(np.append(is_air, False).argmin())
    # The faint rim of the shadow hides in the tolerance, so we stay well away from it.
    return max(2 * run // 3, width)


def _air_bins(sinogram: np.ndarray, width: int, tolerance: _Tolerance, spread: float) -> np.ndarray:
    """The bins of both ends if one line explains them, or else those of the lower flat end."""
    left = np.arange(_flat_run(sinogram, width, tolerance))
    right = sinogram.shape[1] - 1 - np.arange(_flat_run(sinogram[:, ::-1], width, tolerance))
    if not left.size or not right.size:
        return np.append(left, right)
    step = sinogram[:, right].mean(axis=1) - sinogram[:, left].mean(axis=1)
    is_steady = step.std() <= tolerance.view
    is_slight = abs(step.mean()) <= SLIGHT_STEP * spread
    if is_steady and (is_slight or _lie_on_one_line(sinogram.mean(axis=0), left, right)):
        return np.union1d(left, right)
    return left if step.mean() > 0 else right


def _lie_on_one_line(profile: np.ndarray, left: np.ndarray, right: np.ndarray) -> bool:
    """Whether the ends slope as the line between them does. A plateau in an object does not."""
    between = (profile[right].mean() - profile[left].mean()) / (right.mean() - left.mean())
    places = np.concatenate([end - end.mean() for end in (left, right)])
    values = np.concatenate([profile[end] - profile[end].mean() for end in (left, right)])
    within, error = _slope(places, values)
    return bool(abs(within - between) <= SIGNIFICANT_ERRORS * error + abs(between) / 2)


def _slope(places: np.ndarray, values: np.ndarray) -> tuple[float, float]:
    """The least-squares slope, and its standard error, for ``places`` of mean zero."""
    slope = places @ values / (places @ places)
    scatter = np.std(values - slope * places, ddof=min(2, len(values) - 1))
    return float(slope), float(scatter / np.linalg.norm(places))


def _fit(sinogram: np.ndarray, air: np.ndarray) -> np.ndarray:
    values = sinogram[:, air]
    levels, profile = values.mean(axis=1), values.mean(axis=0)
    slope, error = _slope(air - air.mean(), profile)
    has_both_ends = air.min() == 0 and air.max() == sinogram.shape[1] - 1
    if not has_both_ends or abs(slope) <= SIGNIFICANT_ERRORS * error:
        slope = 0
    scatter = values - levels[:, None] - (profile - profile.mean())
    level_noise = scatter.std() / math.sqrt(len(air) - 1)
    along = slope * (np.arange(sinogram.shape[1]) - air.mean())
    return _denoised(levels, level_noise)[:, None] + along


def _denoised(levels: np.ndarray, noise: float) -> np.ndarray:
    """Keep a slow drift alone, unless the beam flickers by more than the noise."""
    waves = scipy.fft.dct(levels, norm="ortho")
    is_faint = abs(waves) <= SIGNIFICANT_ERRORS * noise
    if np.sum(waves[is_faint] ** 2) > NOISE_ALLOWANCE * noise**2 * is_faint.sum():
        return levels
    return scipy.fft.idct(np.where(is_faint, 0, waves), norm="ortho")
