"""ISTA and its rivals. Each solver rescales the problem so that the operator has norm 1.

A weight ``lam`` multiplies a norm, not its square: scale it with the image's values.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Literal, Protocol

import numpy as np
from numpy.typing import ArrayLike

from .convolution import ImageMap
from .errors import InputError, require_count, require_positive
from .wavelets import Wavelets

Callback = Callable[[np.ndarray], object]


class Operator(Protocol):
    """What a solver needs of ``A``. :class:`.Radon` and :class:`.Convolution` both have it."""

    @property
    def norm(self) -> float:
        """``‖A‖``."""

    @property
    def adjoint(self) -> ImageMap:
        """``A*``."""

    @property
    def normal(self) -> ImageMap:
        """``A*A``."""


def soft_threshold(values: ArrayLike, gamma: float) -> np.ndarray:
    """Move each value towards zero by ``gamma``, stopping there.

    A negative ``gamma`` moves values away from zero, and zero itself upwards, as in the paper.

    >>> soft_threshold([-3, 0.5, 2], 1), soft_threshold([-3, 0, 2], -1)
    (array([-2.,  0.,  1.]), array([-4.,  1.,  3.]))
    """
    array = np.asarray(values) * 1.0
    if gamma < 0:
        return np.where(array >= 0, array - gamma, array + gamma)
    return array - np.clip(array, -gamma, gamma)


def normalised(operator: Operator, data: ArrayLike) -> tuple[ImageMap, np.ndarray]:
    """``A*A`` and ``A*m``, both divided by ``‖A‖²``."""
    backprojection, scale = operator.adjoint(np.asarray(data)), operator.norm**2
    if not np.isfinite(backprojection).all():
        raise InputError("the data hold values that are not finite")
    if scale == 0:
        raise InputError("the operator is zero")
    return lambda images: operator.normal(images) / scale, backprojection / scale


def _ista_iterates(
    z: ImageMap, b: np.ndarray, lam: float, step: float, start: np.ndarray
) -> Iterator[np.ndarray]:
    w = start
    while True:
        w = soft_threshold(w + step * (b - z(w)), step * lam)
        yield w


def _last(iterates: Iterator[np.ndarray], count: int, callback: Callback | None) -> np.ndarray:
    require_count("iterations", count)
    for iterate in islice(iterates, count):
        if callback:
            callback(iterate)
    return iterate


def perturbed_ista(
    z: ImageMap,
    b: ArrayLike,
    *,
    lam: float,
    step: float,
    iterations: int,
    start: ArrayLike | None = None,
    callback: Callback | None = None,
) -> np.ndarray:
    """Iterate ``w ← S_{step·lam}(w + step (b - Z w))`` on coefficients, for any function ``Z``.

    Nothing is rescaled. ``callback`` sees each iterate.

    >>> perturbed_ista(lambda w: w, [3.0, 0.5], lam=1, step=1, iterations=1)
    array([2., 0.])
    """
    require_positive("lam", lam, or_zero=True)
    require_positive("step", step)
    bias = np.asarray(b) * 1.0
    first = np.zeros_like(bias) if start is None else np.asarray(start)
    return _last(_ista_iterates(z, bias, lam, step, first), iterations, callback)


def ista(
    operator: Operator,
    data: ArrayLike,
    *,
    lam: float = 2e-6,
    step: float = 0.2,
    iterations: int = 200,
    wavelets: Wavelets | None = None,
    tol: float | None = None,
    stopping: Literal["squared", "norm"] = "squared",
    callback: Callback | None = None,
) -> np.ndarray:
    """Minimise ``½‖A u - m‖² + lam ‖W u‖₁`` from zero. The defaults are the paper's baseline.

    It converges for ``step < 2``. With ``tol``, an image stops early once its relative change is
    below it: ``‖Δu‖² / ‖u‖²`` as the paper writes the rule, or ``‖Δu‖ / ‖u‖`` if ``stopping`` is
    ``"norm"``. ``callback`` sees each iterate, as an image.
    """
    require_positive("lam", lam, or_zero=True)
    require_positive("step", step)
    if stopping not in ("squared", "norm"):
        raise InputError(f"stopping must be 'squared' or 'norm', not {stopping!r}")
    normal, b = normalised(operator, data)
    w = wavelets or Wavelets(b.shape[-1])

    def iterates(u: np.ndarray) -> Iterator[np.ndarray]:
        stopped = np.zeros((*u.shape[:-2], 1, 1), bool)
        while not stopped.all():
            following = w.adjoint(soft_threshold(w(u + step * (b - normal(u))), step * lam))
            previous, u = u, np.where(stopped, u, following)
            if tol is not None:
                change, size = (
                    (x * x).sum((-2, -1), keepdims=True) for x in (u - previous, previous)
                )
                stopped |= change < (tol if stopping == "squared" else tol**2) * size
            yield u

    return _last(iterates(np.zeros_like(b)), iterations, callback)


def _accelerated(normal: ImageMap, b: np.ndarray, prox: ImageMap) -> Iterator[np.ndarray]:
    """Beck and Teboulle's accelerated proximal gradient method, with step 1."""
    u = ahead = np.zeros_like(b)
    t = 1.0
    while True:
        previous, u = u, prox(ahead + b - normal(ahead))
        previous_t, t = t, (1 + math.sqrt(1 + 4 * t * t)) / 2
        ahead = u + (previous_t - 1) / t * (u - previous)
        yield u


def fista(
    operator: Operator,
    data: ArrayLike,
    *,
    lam: float = 5e-4,
    iterations: int = 120,
    wavelets: Wavelets | None = None,
    callback: Callback | None = None,
) -> np.ndarray:
    """ISTA with momentum. The defaults were tuned on the benchmark's validation set."""
    require_positive("lam", lam, or_zero=True)
    normal, b = normalised(operator, data)
    w = wavelets or Wavelets(b.shape[-1])
    iterates = _accelerated(normal, b, lambda u: w.adjoint(soft_threshold(w(u), lam)))
    return _last(iterates, iterations, callback)


def gradient(images: np.ndarray) -> np.ndarray:
    """Forward differences down the rows and along the columns, on a new first axis."""
    field = np.zeros((2, *images.shape), images.dtype)
    np.subtract(images[..., 1:, :], images[..., :-1, :], out=field[0, ..., :-1, :])
    np.subtract(images[..., 1:], images[..., :-1], out=field[1, ..., :-1])
    return field


def divergence(field: np.ndarray) -> np.ndarray:
    """Minus the adjoint of :func:`gradient`, for a field that is zero where a gradient is."""
    result = field[0] + field[1]
    result[..., 1:, :] -= field[0, ..., :-1, :]
    result[..., 1:] -= field[1, ..., :-1]
    return result


def tv(
    operator: Operator,
    data: ArrayLike,
    *,
    lam: float = 3e-4,
    iterations: int = 300,
    nonnegative: bool = True,
    callback: Callback | None = None,
) -> np.ndarray:
    """Minimise ``½‖A u - m‖² + lam Σ |∇u|`` over ``u ≥ 0``: isotropic total variation.

    The method is FISTA. Its proximal step takes a few projected steps on the dual variable, from
    where the last one ended. The defaults were tuned on the benchmark's validation set.
    """
    require_positive("lam", lam)
    normal, b = normalised(operator, data)
    dual = gradient(np.zeros_like(b))
    floor = 0 if nonnegative else -np.inf

    def prox(noisy: np.ndarray) -> np.ndarray:
        for _ in range(3):
            dual[:] += gradient(np.maximum(noisy + divergence(dual), floor)) / 8
            dual[:] *= lam / np.maximum(np.sqrt(dual[0] ** 2 + dual[1] ** 2), lam)
        return np.maximum(noisy + divergence(dual), floor)

    return _last(_accelerated(normal, b, prox), iterations, callback)
