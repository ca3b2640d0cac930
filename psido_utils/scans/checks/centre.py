"""Where the rotation axis meets the detector. Lengths are in bins."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...geometry import Fan
from ..prepare.air import background
from ..prepare.preparation import FAINTEST_SHADOW, is_truncated, noise_level, shadow
from ..prepare.rebinning import complete_views, fan_to_parallel
from .opposites import MANY_PAIRS, match_opposites

SHADOW_MARGIN = 4
FRINGE_NOISES = 2
FEWEST_VIEWS = 6
# Opposite views that differ by more than this share of their variance are no mirror images.
LARGEST_MISMATCH = 0.3
# Two estimates that are more standard errors apart than this have both been too sure.
DISAGREEMENT = 2
SMALLEST_ERROR = 0.002  # sampling alone moves a shadow by about this much


def centres_of_mass(sinogram: np.ndarray) -> np.ndarray:
    """Each view's centre of mass, after its air is set to zero.

    Parameters
    ----------
    sinogram
        Line integrals, ``[view, bin]``. Bins that only ever see air are left out.

    Returns
    -------
    numpy.ndarray
        A bin for each view; NaN for a view that has no mass.
    """
    return view_moments(sinogram - background(sinogram))[1]


def view_moments(levelled: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """Each view's mass and centre of mass, and the root mean square radius of the shadow."""
    bins = _bins_with_matter(levelled)
    values = levelled[:, bins]
    mass = values.sum(axis=1)
    divisor = np.where(mass > 0, mass, np.nan)
    path = values @ bins / divisor
    variance = np.mean(values @ bins**2 / divisor - path**2)
    return mass, path, math.sqrt(variance) if variance > 0 else 0.0


def _bins_with_matter(levelled: np.ndarray) -> np.ndarray:
    """The bins that the shadow ever reaches, with its faint fringe and a margin."""
    first, last = shadow(levelled)
    # Noise hides a fringe in one view, but not in their mean. To drop it would bend the path.
    profile = levelled.mean(axis=0)
    noise = noise_level(levelled) / math.sqrt(len(levelled))
    air = np.flatnonzero(profile <= max(FAINTEST_SHADOW * profile.max(), FRINGE_NOISES * noise))
    before = air[air < first.min()].max(initial=-1)
    after = air[air > last.max()].min(initial=len(profile))
    return np.arange(max(before + 1 - SHADOW_MARGIN, 0), min(after + SHADOW_MARGIN, len(profile)))


def sinusoids(angles: ArrayLike) -> np.ndarray:
    """The columns 1, cos θ and sin θ, of which the path of a centre of mass is a combination."""
    theta = np.deg2rad(angles)
    return np.stack([np.ones_like(theta), np.cos(theta), np.sin(theta)], axis=1)


def find_centre(
    sinogram: np.ndarray, angles: ArrayLike, fan: Fan | None = None
) -> tuple[float, float]:
    """The bin of the rotation axis, and its standard error.

    Opposite views mirror each other about the axis. Without them, the object's centre of mass
    ``(x, y)`` is seen at ``centre + x cos θ + y sin θ``, and a linear fit finds the centre, with an
    error that grows quickly as the arc shrinks. A half turn has a little of both, and gets both.

    Parameters
    ----------
    sinogram
        Line integrals, ``[view, bin]``. Each view's air is set to zero first.
    angles
        The views, in degrees.
    fan
        The fan beam, if it is one.

    Returns
    -------
    tuple of float
        The bin and its error. If the data do not tell, they are the middle and infinity.

    Examples
    --------
    >>> from psido_utils import Geometry, phantoms
    >>> geometry = Geometry(64)
    >>> clean = phantoms.ellipse_sinogram([phantoms.Ellipse(0.3, 0.2, 0.4, 0.2)], geometry)
    >>> round(find_centre(np.roll(clean, 5, axis=1), geometry.angles)[0])  # the middle is 47
    52
    """
    levelled, degrees = sinogram - background(sinogram), np.asarray(angles, float)
    match = match_opposites(levelled, degrees, fan)
    if match and (match.mismatch > LARGEST_MISMATCH or math.isinf(match.error)):
        match = None
    if match and match.pairs >= MANY_PAIRS:
        return match.centre, math.hypot(match.error, SMALLEST_ERROR)

    path = None if is_truncated(levelled) else _fit_any_path(levelled, degrees, fan)
    estimates = []
    if path:
        estimates.append((path.centre, math.hypot(path.error, SMALLEST_ERROR)))
    if match:
        # A few views may all be off to one side, as far as any others stray from the path.
        wobble = path.wobble if path else 0
        estimates.append((match.centre, math.hypot(match.error, wobble, SMALLEST_ERROR)))
    if len(estimates) == 2:
        return _combine(*estimates)
    return estimates[0] if estimates else ((sinogram.shape[1] - 1) / 2, math.inf)


def _combine(one: tuple[float, float], other: tuple[float, float]) -> tuple[float, float]:
    """The mean of two estimates, weighted by their precisions."""
    centres, errors = np.transpose([one, other])
    precisions = errors**-2
    centre, error = np.average(centres, weights=precisions), precisions.sum() ** -0.5
    apart = np.ptp(centres) / np.linalg.norm(errors)
    return float(centre), float(error * apart if apart > DISAGREEMENT else error)


class _Path(NamedTuple):
    """The axis and its error; and how far the views stray from the fit, beyond their noise."""

    centre: float
    error: float
    wobble: float


def _fit_path(levelled: np.ndarray, angles: np.ndarray) -> _Path | None:
    """Fit the sinusoid to the centres of mass of parallel views."""
    order = np.argsort(angles)
    design = sinusoids(angles[order])
    mass, path, radius = view_moments(levelled[order])
    if len(path) < FEWEST_VIEWS or np.isnan(path).any() or np.linalg.matrix_rank(design) < 3:
        return None
    solve = np.linalg.pinv(design)
    misfit = path - design @ (solve @ path)
    noise = misfit @ misfit / (len(path) - 3)
    # A smooth error does not average out over the views. The fit hides most of it, but the mass
    # shows it too: what is gained or lost there moves the centre of mass by up to a radius.
    smooth = _smooth_variance(misfit) + radius**2 * _smooth_variance(mass / mass.mean() - 1)
    error = np.linalg.norm(solve[0]) * math.sqrt(noise + len(path) * smooth)
    # Noise moves the centre of mass by at most about two radii times what it does to the mass.
    from_noise = 2 * radius * np.diff(mass).std() / math.sqrt(2) / mass.mean()
    wobble = math.sqrt(max(noise - from_noise**2, _smooth_variance(misfit)))
    return _Path(float(solve[0] @ path), float(error), wobble)


def _smooth_variance(series: np.ndarray) -> float:
    """The variance that neighbouring values share, beyond what chance would give white noise."""
    shared, chance = np.mean(series[1:] * series[:-1]), np.mean(series**2) / math.sqrt(len(series))
    return max(float(shared - 2 * chance), 0)


def _fit_any_path(levelled: np.ndarray, angles: np.ndarray, fan: Fan | None) -> _Path | None:
    if fan is None:
        return _fit_path(levelled, angles)
    middle = centre = (levelled.shape[1] - 1) / 2
    first, last = shadow(levelled)
    views = complete_views(angles, fan, max(middle - first.min(), last.max() - middle))
    if len(views) < FEWEST_VIEWS:
        return None
    for _ in range(3):  # rebinning itself needs the centre
        parallel = fan_to_parallel(levelled, angles, fan, views, centre)
        if (path := _fit_path(parallel, views)) is None:
            return None
        centre += path.centre - (parallel.shape[1] - 1) / 2
        if not 0 < centre < 2 * middle:
            return None
    return path and path._replace(centre=centre)
