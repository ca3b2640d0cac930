"""Convolutions on a square image, made from a kernel, a symbol or a black box."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator, eigsh

from .errors import InputError, as_stack, require_count

ImageMap = Callable[[np.ndarray], np.ndarray]

LANCZOS_VECTORS = 12
# A symbol is sampled on a grid this many times the image's, so that its kernel hardly wraps around.
OVERSAMPLING = 4
# A black box is tested on images of this many random patches a side.
PATCHES = 8
# From this side on, an image's transform is worth a second thread.
THREADED_SIZE = 384


def fft_threads(size: int) -> int:
    """How many threads should transform an image of this side."""
    return 2 if size >= THREADED_SIZE else 1


def symmetric_norm(apply: ImageMap, size: int | tuple[int, int], tolerance: float = 1e-6) -> float:
    """The norm of a symmetric linear map of ``size`` × ``size`` arrays, by Lanczos iteration.

    Parameters
    ----------
    apply
        The map, as a function of one array.
    size
        The array's side, or its shape.
    tolerance
        The relative accuracy.

    Examples
    --------
    >>> round(symmetric_norm(lambda u: -3 * u, 4), 6)
    3.0
    """
    shape = size if isinstance(size, tuple) else (require_count("size", size),) * 2

    def multiply(vector: np.ndarray) -> np.ndarray:
        return np.asarray(apply(vector.reshape(shape)), dtype=float).ravel()

    start = np.random.default_rng(0).random(shape).ravel()
    if not multiply(start).any():
        return 0.0
    matrix = LinearOperator((start.size,) * 2, matvec=multiply, dtype=float)
    basis = min(LANCZOS_VECTORS, start.size)
    (largest,), _ = eigsh(matrix, k=1, v0=start, ncv=basis, tol=tolerance)
    return float(abs(largest))


class Convolution:
    """``(K u)[p] = Σ_q kernel[p - q] u[q]`` on an image that is zero outside its square.

    Nothing wraps around.

    Parameters
    ----------
    kernel
        ``[row, column]``, with odd sides and offset zero in its middle. It is cut or padded to ``2
        * size - 1``, which holds every offset between two pixels.
    size
        The image's side, in pixels. It may be left out for a kernel of side ``2 * size - 1``.

    Examples
    --------
    >>> shift = Convolution([[0, 0, 0], [0, 0, 1], [0, 0, 0]], size=2)
    >>> shift([[1, 2], [3, 4]]).round() + 0
    array([[0., 1.],
           [0., 3.]])
    """

    def __init__(self, kernel: ArrayLike, size: int | None = None) -> None:
        taps = np.asarray(kernel)
        if taps.ndim != 2 or not all(side % 2 for side in taps.shape):
            raise InputError(f"a kernel needs two axes of odd length, not shape {taps.shape}")
        if taps.dtype.kind not in "biuf" or not np.isfinite(taps).all():
            raise InputError("a kernel must hold finite real numbers")
        if size is None:
            size = (max(taps.shape) + 1) // 2
        self.size = require_count("size", size, minimum=2)
        side = 2 * self.size - 1
        taps = np.pad(taps.astype(float), [(max(side - n, 0) // 2,) * 2 for n in taps.shape])
        top, left = ((n - side) // 2 for n in taps.shape)
        self.kernel: np.ndarray = taps[top : top + side, left : left + side]
        self._period = scipy.fft.next_fast_len(side, real=True)
        # The FFT wants offset zero first, and the negative offsets last.
        wrapped = np.roll(np.pad(self.kernel, (0, self._period - side)), 1 - self.size, (0, 1))
        spectrum = scipy.fft.rfft2(wrapped)
        self._spectra = {"float64": spectrum, "float32": spectrum.astype(np.complex64)}

    def __call__(self, images: ArrayLike) -> np.ndarray:
        """Convolve an image or a stack, by one zero-padded FFT. Only float32 stays float32.

        Parameters
        ----------
        images
            ``[..., row, column]``.
        """
        size, period = self.size, self._period
        stack = as_stack("the image", images, (size, size))
        # One axis at a time, so that the rows of padding are never transformed.
        with scipy.fft.set_workers(fft_threads(size)):
            spectrum = scipy.fft.fft(scipy.fft.rfft(stack, period), period, axis=-2)
            spectrum *= self._spectra[stack.dtype.name]
            rows = scipy.fft.ifft(spectrum, axis=-2, overwrite_x=True)[..., :size, :]
            return np.ascontiguousarray(scipy.fft.irfft(rows, period)[..., :size])

    @cached_property
    def adjoint(self) -> Convolution:
        """The convolution with the kernel turned by half a circle."""
        return Convolution(self.kernel[::-1, ::-1])

    def normal(self, images: ArrayLike) -> np.ndarray:
        """``K*K u`` for ``[..., row, column]``, which a solver needs of its operator."""
        return self.adjoint(self(images))

    @cached_property
    def norm(self) -> float:
        """The largest singular value."""
        return float(np.sqrt(symmetric_norm(self.normal, self.size)))

    @classmethod
    def from_symbol(
        cls, symbol: Callable[[np.ndarray, np.ndarray], ArrayLike], size: int
    ) -> Convolution:
        """The Fourier multiplier ``symbol(ξx, ξy)``, with frequencies in radians per pixel.

        The symbol is sampled on a grid four times the image's, half a step off zero, so that one
        like ``1 / |ξ|`` needs no special case.

        Parameters
        ----------
        symbol
            A function of two arrays of frequencies, from -π to π.
        size
            The image's side, in pixels.

        Examples
        --------
        >>> K = Convolution.from_symbol(lambda x, y: 2 - 2 * np.cos(x), size=2)
        >>> K.kernel[1].round()
        array([-1.,  2., -1.])
        """
        size = require_count("size", size, minimum=2)
        count = OVERSAMPLING * size
        frequencies = 2 * np.pi * (np.arange(count) + 0.5) / count - np.pi
        values = np.asarray(symbol(*np.meshgrid(frequencies, -frequencies)))
        if values.dtype.kind not in "biufc" or values.shape not in ((), (count, count)):
            raise InputError("the symbol must return one number for each frequency it is given")
        if not np.isfinite(values).all():
            raise InputError("the symbol must be finite away from the zero frequency")
        waves = np.exp(1j * np.outer(np.arange(1 - size, size), frequencies)) / count
        kernel = waves @ np.broadcast_to(values, (count, count)) @ waves.T
        if np.linalg.norm(kernel.imag) > 1e-6 * np.linalg.norm(kernel):
            raise InputError(
                "the symbol gives a complex kernel: a(-ξ) must be the conjugate of a(ξ)"
            )
        return cls(kernel.real)

    @classmethod
    def from_operator(
        cls, operator: Any, size: int | None = None, *, tolerance: float = 0.05
    ) -> Convolution:
        """Measure the kernel of a shift-invariant map from images to images.

        Parameters
        ----------
        operator
            An ODL operator (pass ``A.adjoint * A`` for the normal operator of ``A``), or a function
            of a ``size`` × ``size`` array. Arrays keep the operator's own axis order.
        size
            The image's side, in pixels. An ODL operator knows its own.
        tolerance
            The operator is refused if the kernel misses its response to test images by more than
            this, in relative norm. The default admits ODL's CPU ray transform with many views,
            whose interpolation alone costs 3 to 4%. With few views it is much further from a
            convolution.

        Examples
        --------
        >>> Convolution.from_operator(np.fliplr, size=8)  # doctest: +ELLIPSIS
        Traceback (most recent call last):
        psido_utils.errors.InputError: the operator is not shift-invariant...
        """
        if not callable(operator):
            raise InputError("the operator must be an ODL operator or a function of an image")
        if size is None:
            shape: tuple[int, ...] = getattr(getattr(operator, "domain", None), "shape", ())
            if len(shape) != 2 or shape[0] != shape[1]:
                raise InputError("give the image size, or an ODL operator on a square 2D space")
            size = int(shape[0])
        size = require_count("size", size, minimum=2)

        def respond(image: np.ndarray) -> np.ndarray:
            response = operator(image.copy())
            response = response.asarray() if hasattr(response, "asarray") else response
            return as_stack("the operator's output (is it A*A?)", response, (size, size))

        # An impulse in a corner shows one quadrant of the kernel.
        kernel = np.zeros((2 * size - 1,) * 2)
        for row, column in product((0, size - 1), repeat=2):
            impulse = np.zeros((size, size))
            impulse[row, column] = 1
            top, left = size - 1 - row, size - 1 - column
            kernel[top : top + size, left : left + size] = respond(impulse)
        result = cls(kernel)
        patches = np.random.default_rng(0).normal(size=(3, PATCHES, PATCHES))
        patch_of_pixel = np.arange(size) * PATCHES // size
        for probe in patches[:, patch_of_pixel][:, :, patch_of_pixel]:
            response = respond(probe)
            length = max(float(np.linalg.norm(response)), 1e-30)
            miss = np.linalg.norm(result(probe) - response) / length
            if not miss <= tolerance:
                raise InputError(
                    f"the operator is not shift-invariant and linear, with zero outside the image: "
                    f"a convolution misses it by {miss:.1%} (tolerance {tolerance:.1%})"
                )
        return result
