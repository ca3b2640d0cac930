"""Where the rotation axis meets the detector. Lengths are in bins."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ...geometry import Fan
from ..prepare.air import background
from .consistency import AXIS_ORDERS, FEWEST_VIEWS, Story, is_whole
from .opposites import MANY_PAIRS, match_opposites

SMALLEST_ERROR = 0.002  # sampling alone moves a shadow by about this much


def find_centre(
    sinogram: np.ndarray, angles: ArrayLike, fan: Fan | None = None
) -> tuple[float, float]:
    """The bin of the rotation axis, and its standard error.

    Opposite views mirror each other about the axis. Without them, the object's centre of mass
    ``(x, y)`` is seen at ``centre + x cos θ + y sin θ``, and higher moments obey like laws. Their
    fit needs the whole shadow, and its error grows quickly as the arc shrinks.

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
    estimates = [((sinogram.shape[1] - 1) / 2, math.inf), match and (match.centre, match.error)]
    if not (match and match.pairs >= MANY_PAIRS) and is_whole(levelled):
        estimates.append(_fit_moments(levelled, degrees, fan))
    centre, error = min(filter(None, estimates), key=lambda estimate: estimate[1])
    return centre, math.hypot(error, SMALLEST_ERROR)


def _fit_moments(
    levelled: np.ndarray, angles: np.ndarray, fan: Fan | None
) -> tuple[float, float] | None:
    """The axis about which the moments best obey their laws, and its error."""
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
