"""ISTA, FISTA, total variation and SIRT."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Literal, Protocol
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike

from ..convolution import Convolution, ImageMap
from ..errors import InputError, plain, require_count, require_finite, require_positive
from ..radon import FourierRadon, Radon
from ..wavelets import Wavelets
from . import primal_dual
from .preconditioner import majorant
from .primal_dual import IMAGE_AXES

Callback = Callable[[np.ndarray], object]

# TV has settled when, at its present pace, as many steps again (and at least TV_HORIZON) would move
# the image by less than TV_TOLERANCE of its spread. The pace is falling, so the true move is far
# less: on validation images, 0.1 dB as a rule, and up to 0.5 dB on arcs off the axes.
TV_TOLERANCE, TV_HORIZON = 0.07, 60
# In CT the symbol of A*A has a mean below this. A larger one, as in denoising, stands for a better
# conditioned problem, whose image is worth finding more exactly.
CT_SYMBOL = 0.02
TV_MOST_ITERATIONS = 300
GRAZING = 0.01  # of the longest ray, or of the best seen pixel

_majorants: WeakKeyDictionary[Operator, np.ndarray] = WeakKeyDictionary()


class Operator(Protocol):
    """What a solver needs of ``A``. :class:`.Radon` and :class:`.Convolution` both have it."""

    def __call__(self, images: ArrayLike) -> np.ndarray:
        """``A u``."""

    @property
    def norm(self) -> float:
        """``‖A‖``."""

    @property
    def adjoint(self) -> ImageMap:
        """``A*``."""

    @property
    def normal(self) -> ImageMap:
        """``A*A``."""


def _floating(values: ArrayLike) -> np.ndarray:
    """Integers become float64, and floats keep their precision."""
    array = np.asarray(values)
    return array.astype(np.result_type(array, 1.0), copy=False)


def soft_threshold(values: ArrayLike, gamma: float) -> np.ndarray:
    """Move each value towards zero by ``gamma``, stopping there.

    Parameters
    ----------
    values
        An array of any shape.
    gamma
        The threshold. A negative one moves values away from zero, and zero itself upwards, as in
        the paper.

    Examples
    --------
    >>> soft_threshold([-3, 0.5, 2], 1), soft_threshold([-3, 0, 2], -1)
    (array([-2.,  0.,  1.]), array([-4.,  1.,  3.]))
    """
    array, gamma = _floating(values), plain(gamma)
    if gamma < 0:
        return np.where(array >= 0, array - gamma, array + gamma)
    return array - np.clip(array, -gamma, gamma)


def normalised(operator: Operator, data: ArrayLike) -> tuple[ImageMap, np.ndarray]:
    """The normal equations of ``A u = m``, rescaled so that ``‖A‖ = 1``.

    Parameters
    ----------
    operator
        ``A``.
    data
        ``m``: for the Radon transform, ``[..., view, bin]``.

    Returns
    -------
    normal : callable
        ``u`` to ``A*A u / ‖A‖²``.
    b : numpy.ndarray
        ``A*m / ‖A‖²``, as ``[..., row, column]``.
    """
    backprojection = require_finite("`data`", operator.adjoint(np.asarray(data)))
    scale = float(operator.norm) ** 2
    if scale == 0:
        raise InputError("the operator is zero")
    return lambda images: operator.normal(images) / scale, backprojection / scale


def _squared_norms(images: np.ndarray) -> np.ndarray:
    return (images * images).sum(IMAGE_AXES, keepdims=True)


def _last(iterates: Iterator[np.ndarray], count: int, callback: Callback | None) -> np.ndarray:
    for iterate in islice(iterates, require_count("iterations", count)):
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

    Nothing is rescaled. The result is the last ``w``.

    Parameters
    ----------
    z
        ``Z``: the true ``W A*A W*``, or something that stands in for it.
    b
        ``W A*m``, of any shape.
    lam, step, iterations
        The regularisation parameter, the step size ``1 / L``, and the number of steps.
    start
        The first ``w``, shaped as ``b``. The default is zero.
    callback
        A function that is given each iterate.

    Examples
    --------
    >>> perturbed_ista(lambda w: w, [3.0, 0.5], lam=1, step=1, iterations=1)
    array([2., 0.])
    """
    lam, step = require_positive("lam", lam, or_zero=True), require_positive("step", step)
    bias = _floating(b)
    w = np.zeros_like(bias) if start is None else np.asarray(start)
    for _ in range(require_count("iterations", iterations)):
        w = soft_threshold(w + step * (bias - z(w)), step * lam)
        if callback:
            callback(w)
    return w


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

    Parameters
    ----------
    operator
        ``A``, such as a :class:`.Radon` or a :class:`.Convolution`.
    data
        ``m``: for the Radon transform, ``[..., view, bin]``.
    lam
        The regularisation parameter, in the units of the image.
    step
        ``1 / L``. The iteration converges for ``step < 2``.
    iterations
        The most steps to take.
    wavelets
        ``W``. The default is three levels of Haar wavelets.
    tol
        An image stops early once its relative change is below this.
    stopping
        How that change is measured: ``"squared"`` is ``‖Δu‖² / ‖u‖²``, as the paper writes the
        rule, and ``"norm"`` is ``‖Δu‖ / ‖u‖``.
    callback
        A function that is given each iterate, as an image.

    Returns
    -------
    numpy.ndarray
        The image, ``[..., row, column]``.
    """
    lam, step = require_positive("lam", lam, or_zero=True), require_positive("step", step)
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
                squared_tol = tol if stopping == "squared" else tol**2
                stopped |= _squared_norms(u - previous) < squared_tol * _squared_norms(previous)
            yield u

    return _last(iterates(np.zeros_like(b)), iterations, callback)


def fista(
    operator: Operator,
    data: ArrayLike,
    *,
    lam: float = 5e-4,
    iterations: int = 120,
    wavelets: Wavelets | None = None,
    callback: Callback | None = None,
) -> np.ndarray:
    """ISTA with Beck and Teboulle's momentum. The defaults were tuned on the validation set.

    Parameters
    ----------
    operator, data, lam, iterations, wavelets, callback
        As for :func:`ista`, and so is the result. The step size is 1.
    """
    lam = require_positive("lam", lam, or_zero=True)
    normal, b = normalised(operator, data)
    w = wavelets or Wavelets(b.shape[-1])
    u = ahead = np.zeros_like(b)
    t = 1.0
    for _ in range(require_count("iterations", iterations)):
        previous, u = u, w.adjoint(soft_threshold(w(ahead + b - normal(ahead)), lam))
        previous_t, t = t, (1 + math.sqrt(1 + 4 * t * t)) / 2
        ahead = u + (previous_t - 1) / t * (u - previous)
        if callback:
            callback(u)
    return u


def tv(
    operator: Operator,
    data: ArrayLike,
    *,
    lam: float = 3e-4,
    iterations: int | None = None,
    nonnegative: bool = True,
    upper: ArrayLike | None = None,
    callback: Callback | None = None,
) -> np.ndarray:
    """Minimise ``½‖A u - m‖² + lam Σ |∇u|`` over ``u ≥ 0``: isotropic total variation.

    The method is the primal-dual iteration of Chapter 12, with its own step size for each
    frequency, and with momentum: see :func:`.primal_dual.iterates`.

    Parameters
    ----------
    operator, data, callback
        As for :func:`ista`.
    lam
        The regularisation parameter, in the units of the image. The default was tuned on the
        benchmark's validation set, whose images have maximum 1.
    iterations
        The number of steps, each of which applies ``A*A`` once. By default an image stops when it
        has settled: after about 50 steps on the benchmark, more on a short arc, and 300 at most.
    nonnegative
        Whether to require ``u ≥ 0``.
    upper
        Also require ``u ≤ upper``: a number in the units of the image, or one for each pixel.
        Zero outside a known outline confines the object to it.

    Returns
    -------
    numpy.ndarray
        The image, ``[..., row, column]``.

    Examples
    --------
    >>> edge = np.array([[0.0, 0.0], [2.0, 2.0]])
    >>> tv(Convolution([[1]], size=2), edge, lam=0.1, upper=1).round(2)
    array([[0.1, 0.1],
           [1. , 1. ]])
    """
    lam = require_positive("lam", lam)
    if iterations is not None:
        require_count("iterations", iterations)
    if isinstance(operator, Radon):
        operator = operator.fast
    normal, b = normalised(operator, data)
    lower = 0.0 if nonnegative else -math.inf
    ceiling = math.inf if upper is None else _upper_bound(upper, lower, b)
    G = _majorant(operator, normal, b.shape[-2:])
    iterates = primal_dual.iterates(normal, b, G, lam, lower, ceiling)
    if iterations is not None:
        return _last(iterates, iterations, callback)
    tolerance = TV_TOLERANCE * min(CT_SYMBOL / float(G.mean()), 1)
    return _last(_until_settled(iterates, tolerance), TV_MOST_ITERATIONS, callback)


def _upper_bound(upper: ArrayLike, lower: float, b: np.ndarray) -> np.ndarray:
    bound = np.asarray(upper)
    if bound.dtype.kind not in "biuf" or bound.shape not in ((), b.shape[-2:], b.shape):
        raise InputError(f"`upper` must be a number, or an array of shape {b.shape[-2:]}")
    if not np.all((bound >= lower) & (bound > -math.inf)):
        raise InputError(f"`upper` leaves no possible image: its least value is {bound.min()}")
    return bound.astype(b.dtype)


def _majorant(operator: Operator, normal: ImageMap, shape: tuple[int, ...]) -> np.ndarray:
    """The preconditioner. It is kept for our own operators, which never change."""
    if not isinstance(operator, Radon | FourierRadon | Convolution):
        return majorant(normal, shape)
    if operator not in _majorants:
        _majorants[operator] = majorant(normal, shape)
    return _majorants[operator]


def _until_settled(iterates: Iterator[np.ndarray], tolerance: float) -> Iterator[np.ndarray]:
    """Hold each image of a stack from when it has settled, and end when all have."""
    u = next(iterates)
    yield u
    settled = np.zeros((*u.shape[:-2], 1, 1), bool)
    for steps, following in enumerate(iterates, start=2):
        previous = u
        u = np.where(settled, u, following) if settled.any() else following
        pace = np.sqrt(_squared_norms(u - previous))
        spread = np.sqrt(_squared_norms(u - u.mean(IMAGE_AXES, keepdims=True)))
        # Strictly less: the first iterates may be clipped to zero everywhere, and are no limit.
        settled |= max(steps, TV_HORIZON) * pace < tolerance * spread
        yield u
        if settled.all():
            return


def sirt(
    operator: Operator,
    data: ArrayLike,
    *,
    iterations: int = 100,
    nonnegative: bool = True,
    callback: Callback | None = None,
) -> np.ndarray:
    """The simultaneous iterative reconstruction technique, regularised only by stopping early.

    Each step backprojects the residual, divided by each ray's length, and divides by the number of
    rays through each pixel.

    Parameters
    ----------
    operator
        ``A``, a projector such as :class:`.Radon`.
    data
        ``m``, as ``[..., view, bin]``.
    iterations, nonnegative, callback
        The number of steps, whether to clip the image at zero after each, and a function that is
        given each iterate.

    Returns
    -------
    numpy.ndarray
        The image, ``[..., row, column]``.
    """
    m = _floating(data)
    coverage = operator.adjoint(np.ones(m.shape[-2:]))
    lengths = operator(np.ones_like(coverage))
    # A ray that misses the grid, or a pixel that no ray meets, takes no part.
    per_ray, per_pixel = (
        (sums > GRAZING * sums.max()) / np.maximum(sums, GRAZING * sums.max())
        for sums in (lengths, coverage)
    )
    u = np.zeros((*m.shape[:-2], *coverage.shape), coverage.dtype)
    for _ in range(require_count("iterations", iterations)):
        u = u + per_pixel * operator.adjoint(per_ray * (m - operator(u)))
        u = np.maximum(u, 0) if nonnegative else u
        if callback:
            callback(u)
    return u
