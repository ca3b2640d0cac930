"""The iteration behind :func:`.tv`: preconditioned primal-dual steps, with momentum."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import count

import numpy as np

from ..convolution import ImageMap
from .preconditioner import dct, idct, laplacian_symbol

IMAGE_AXES = (-2, -1)
# The two dual step sizes, in the units that `iterates` gives them. They were tuned on validation
# images, for arcs from 60° to 180°.
GRADIENT_STEP = 1.2
BOUND_STEP = 0.25
# With momentum, a quadratic term needs G > ¾ A*A. This leaves room for the error of the majorant.
MAJORANT_FACTOR = 0.85
# The newest iterate's share of the average falls as 3 / (k + 2), down to this.
LEAST_SHARE = 0.05

Bound = float | np.ndarray


def gradient(images: np.ndarray) -> np.ndarray:
    """Forward differences down the rows and along the columns.

    Parameters
    ----------
    images
        ``[..., row, column]``.

    Returns
    -------
    numpy.ndarray
        ``[2, ..., row, column]``. A difference that would leave the image is zero.
    """
    field = np.zeros((2, *images.shape), images.dtype)
    np.subtract(images[..., 1:, :], images[..., :-1, :], out=field[0, ..., :-1, :])
    np.subtract(images[..., 1:], images[..., :-1], out=field[1, ..., :-1])
    return field


def divergence(field: np.ndarray) -> np.ndarray:
    """Minus the adjoint of :func:`gradient`.

    Parameters
    ----------
    field
        ``[2, ..., row, column]``, zero wherever a gradient always is.

    Returns
    -------
    numpy.ndarray
        ``[..., row, column]``.
    """
    result = field[0] + field[1]
    result[..., 1:, :] -= field[0, ..., :-1, :]
    result[..., 1:] -= field[1, ..., :-1]
    return result


def iterates(
    normal: ImageMap, b: np.ndarray, majorant: np.ndarray, lam: float, lower: Bound, upper: Bound
) -> Iterator[np.ndarray]:
    """Approach the minimiser of ``½‖A u - m‖² + lam Σ |∇u|`` with ``lower ≤ u ≤ upper``.

    This is the block of Chapter 12, with Nesterov's momentum. We return a running average of the
    iterates, and take the gradient of the data term near that average. The less an iterate adds
    to the average, the longer its step may be. With ``share = 1`` it is the plain block.

    Parameters
    ----------
    normal, b
        ``A*A`` as a function, and ``A*m`` as ``[..., row, column]``.
    majorant
        The diagonal of ``G ≥ A*A`` in the cosine basis, from :func:`.preconditioner.majorant`.
    lam
        The regularisation parameter.
    lower, upper
        The bounds, which may be infinite.

    Yields
    ------
    numpy.ndarray
        The image after each application of ``A*A``, within the bounds. It never ends.
    """
    G = majorant.astype(b.dtype)
    # y has the size of lam, and ∇u the size of the image's values, so s_y must follow both.
    peak = abs(idct(dct(b) / G)).max(IMAGE_AXES, keepdims=True)
    s_y = GRADIENT_STEP * np.sqrt(G.mean() * lam / np.maximum(peak, lam))
    is_bounded = np.isfinite(lower).any() or np.isfinite(upper).any()
    s_z = BOUND_STEP * G.mean() if is_bounded else 0
    coupling = s_y * laplacian_symbol(G.shape).astype(b.dtype) + s_z

    u, average = np.zeros_like(b), np.zeros_like(b)
    y, z = gradient(u), np.zeros_like(b)  # the dual variables of ∇u and of the bounds
    for k in count(1):
        share = max(3 / (k + 2), LEAST_SHARE)
        H = MAJORANT_FACTOR * share * G + coupling
        average *= 1 - share
        residual = normal(average + share * u) - b - divergence(y) + z
        step = idct(dct(residual) / H)
        u -= step
        ahead = u - step
        y += gradient(s_y * ahead)
        _shorten(y, lam)
        if is_bounded:
            z += s_z * ahead
            z -= z.clip(s_z * lower, s_z * upper)
        average += share * u
        yield average.clip(lower, upper)


def _shorten(field: np.ndarray, length: float) -> None:
    """Shorten, in place, each pixel's vector that is longer than ``length``."""
    # Dividing first keeps the squares within the range of float32.
    excess = np.sqrt(np.square(field[0] / length) + np.square(field[1] / length))
    field /= excess.clip(1, math.inf)
