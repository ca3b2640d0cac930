"""How much of a sinogram no object can explain: the conditions of Helgason and Ludwig."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike

HIGHEST_ORDER = 16
BINS_PER_ORDER = 3
VIEWS_PER_ORDER = 3
# On a short arc, huge harmonics could cancel to fit anything. No object has those.
SMALLEST_SINGULAR_VALUE = 1e-3


class Inconsistency(NamedTuple):
    """The part of a sinogram that fits no object, and what noise alone would give.

    Both are norms, as shares of the sinogram's.
    """

    misfit: float
    noise: float

    @property
    def excess(self) -> float:
        """The misfit that the noise does not explain."""
        return math.sqrt(max(self.misfit**2 - self.noise**2, 0))


def inconsistency(
    sinogram: np.ndarray, angles: ArrayLike, centre: ArrayLike, radius: float, noise: float = 0
) -> Inconsistency:
    """Test parallel views against the laws that every sinogram obeys, without reconstructing.

    A view's moment of order 0, its mass, is the same at every angle. That of order 1 follows a
    sinusoid. In general that of order ``n`` holds only the harmonics ``n``, ``n - 2``, ... of the
    angle, which also makes opposite views mirror each other. We measure what is left over.

    Parameters
    ----------
    sinogram
        Line integrals of the whole object, ``[view, bin]``, with the air at zero.
    angles
        The views, in degrees.
    centre
        The bin of the axis, or one for each view.
    radius
        How far the object's shadow reaches from the axis, in bins.
    noise
        The standard deviation of each value.

    Returns
    -------
    Inconsistency
        The misfit, and the noise's part in it.

    Examples
    --------
    >>> from psido_utils import Geometry, phantoms
    >>> angles = np.arange(0, 180, 3)
    >>> m = phantoms.ellipse_sinogram([phantoms.Ellipse(0.3, 0.2, 0.4, 0.2)], Geometry(64, angles))
    >>> [round(inconsistency(m, k * angles, 47, 32).misfit, 1) for k in (1, 2)]
    [0.0, 0.5]
    """
    theta = np.deg2rad(angles)
    places = (np.arange(sinogram.shape[1]) - np.reshape(centre, (-1, 1))) / radius
    window = np.clip((1 - abs(places)) * radius + 0.5, 0, 1)  # each bin's share inside the radius
    total = np.linalg.norm(window * sinogram)
    if total == 0:
        return Inconsistency(0, 0)
    highest = int(min(HIGHEST_ORDER, 2 * radius / BINS_PER_ORDER, len(theta) / VIEWS_PER_ORDER))
    # Legendre polynomials obey the same law as powers, and keep white noise white.
    polynomials = legendre.legvander(np.clip(places, -1, 1), highest)
    polynomials *= window[..., None]
    polynomials /= np.linalg.norm(polynomials[0], axis=0)
    moments = (sinogram[:, None, :] @ polynomials)[:, 0]

    squares, freedom = 0.0, 0
    for order, moment in enumerate(moments.T):
        phases = np.outer(theta, np.arange(order, -1, -2))
        allowed = np.hstack([np.cos(phases), np.sin(phases)])
        fit, _, rank, _ = np.linalg.lstsq(allowed, moment, rcond=SMALLEST_SINGULAR_VALUE)
        squares += np.sum((moment - allowed @ fit) ** 2)
        freedom += len(theta) - rank
    return Inconsistency(float(math.sqrt(squares) / total), float(noise * freedom**0.5 / total))
