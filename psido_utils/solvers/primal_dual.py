"""The preconditioned primal-dual iteration of :func:`.tv`, ΨDONet-X and ΨDONet-A."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import count
from typing import Any, NamedTuple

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
Array = Any
"""An array of NumPy, or a tensor of Keras."""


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


class State(NamedTuple):
    """What one block hands to the next."""

    u: Array  # the image
    y: Array  # the dual variable of ∇u, as [2, ..., row, column]
    z: Array  # the dual variable of the bounds
    residual: Array  # K u - b, where the block last took it


class PrimalDual:
    """The problem ``min ½⟨u, K u⟩ - ⟨b, u⟩ + Σ λ |∇u - slopes|`` with ``lower ≤ u ≤ upper``.

    It computes with ``xp``. ``networks.models.primal_dual`` puts ``keras.ops`` in NumPy's place.

    Parameters
    ----------
    normal, b
        ``K = A*A`` as a function, and ``A*m`` as ``[..., row, column]``.
    lower, upper
        The bounds, which may be infinite.
    """

    xp: Any = np

    def __init__(
        self, normal: Callable[[Array], Array], b: Array, lower: Bound = 0, upper: Bound = math.inf
    ) -> None:
        self.K, self.b, self.lower, self.upper = normal, b, lower, upper
        self.is_bounded = bool(np.isfinite(lower).any() or np.isfinite(upper).any())

    gradient, divergence = staticmethod(gradient), staticmethod(divergence)

    @cached_property
    def laplacian(self) -> Array:
        """The eigenvalue of ``∇*∇`` for each cosine."""
        return laplacian_symbol(self.b.shape[-2:]).astype(self.b.dtype)

    @cached_property
    def has_neighbour(self) -> Array:
        """A field that is 0 where a difference would leave the image, and 1 elsewhere."""
        ramp = self.xp.cumsum(self.xp.cumsum(self.xp.ones_like(self.b), axis=-1), axis=-2)
        return self.xp.sign(self.gradient(ramp))

    def divide(self, images: Array, symbol: Array) -> Array:
        """Divide each cosine of an image by its own number."""
        return idct(dct(images) / symbol)

    def repeat(self, times: Any, body: Callable[[Any, Any], Any], value: Any) -> Any:
        """``value = body(k, value)``, for ``k`` from 0 to ``times - 1``."""
        for k in range(int(times)):
            value = body(k, value)
        return value

    def start(self, u: Array | None = None) -> State:
        """The state before the first block: this image or zero, and dual variables of zero."""
        zero = self.xp.zeros_like(self.b)
        return State(zero if u is None else u, self.gradient(zero), zero, zero)

    def block(
        self,
        state: State,
        G: Array,
        mu: Array,
        nu: Array,
        lam: Array,
        slopes: Array | None = None,
        at: Array | None = None,
    ) -> State:
        """One step, with the symbol ``G`` and the dual step sizes ``mu`` and ``nu``.

        ``at`` replaces ``u`` in ``K u``. ``slopes`` is zero wherever a gradient always is.
        """
        xp, (u, y, z, _) = self.xp, state

        # Descend, with a step size for each cosine.
        residual = self.K(u if at is None else at) - self.b
        step = self.divide(residual - self.divergence(y) + z, G + mu * self.laplacian + nu)
        u = u - step
        ahead = u - step

        # Ascend in y, and keep each pixel's vector in the disc of radius λ.
        y = y + mu * (self.gradient(ahead) if slopes is None else self.gradient(ahead) - slopes)
        y = y / xp.sqrt(xp.maximum(xp.sum(xp.square(y / lam), axis=0), 1.0))

        # z collects whatever lies beyond the bounds.
        if self.is_bounded:
            pushed = ahead + z / nu
            z = nu * (pushed - xp.clip(pushed, self.lower, self.upper))
        return State(u, y, z, residual)

    def accelerated(
        self, state: State, average: Array, share: Array, G: Array, mu: Array, nu: Array, lam: Array
    ) -> tuple[State, Array]:
        """A block with Nesterov's momentum, and the new running average of the images.

        The data term's gradient is taken near the average. The smaller the new image's ``share``
        of that, the longer its step may be. With ``share = 1`` this is the plain block.
        """
        kept = (1 - share) * average
        state = self.block(state, share * G, mu, nu, lam, at=kept + share * state.u)
        return state, kept + share * state.u


def iterates(
    normal: ImageMap, b: np.ndarray, majorant: np.ndarray, lam: float, lower: Bound, upper: Bound
) -> Iterator[np.ndarray]:
    """Approach the minimiser of ``½‖A u - m‖² + lam Σ |∇u|`` with ``lower ≤ u ≤ upper``.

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
    lower, upper, G = (np.asarray(x, b.dtype) for x in (lower, upper, majorant))
    lam = b.dtype.type(lam)
    problem = PrimalDual(normal, b, lower, upper)
    # y has the size of lam, and ∇u the size of the image's values, so mu must follow both.
    peak = abs(problem.divide(b, G)).max(IMAGE_AXES, keepdims=True)
    mu = GRADIENT_STEP * np.sqrt(G.mean() * lam / np.maximum(peak, lam))
    nu = BOUND_STEP * G.mean() if problem.is_bounded else 0
    G = MAJORANT_FACTOR * G

    state, average = problem.start(), np.zeros_like(b)
    for k in count(1):
        share = max(3 / (k + 2), LEAST_SHARE)
        state, average = problem.accelerated(state, average, share, G, mu, nu, lam)
        yield average.clip(lower, upper)
