"""A fast projector, by the Fourier slice theorem.

A view's spectrum is the image's spectrum along a line through the origin. So one non-uniform FFT
of the image, at polar points, and one short FFT for each view give the whole sinogram.
"""

from __future__ import annotations

import copy
import math
import threading
from functools import cached_property
from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from ..convolution import fft_threads, symmetric_norm
from ..errors import InputError, as_stack, each_image
from ..geometry import Geometry
from .fan import FanRays

# The highest frequency, in cycles per bin. A bin's box lets some through above 1/2, as aliases.
BAND = 0.75
# So each view is first computed at this many samples in a bin.
SAMPLES_PER_BIN = 2
# FINUFFT's relative accuracy, and the factor by which it enlarges the image's FFT.
TOLERANCE, UPSAMPLING = 1e-3, 1.25


def checked_weights(weights: ArrayLike | None, geometry: Geometry) -> np.ndarray | None:
    """The rays' weights as float32, if there are any."""
    if weights is None:
        return None
    array = as_stack("`weights`", weights, geometry.sinogram_shape).astype(np.float32)
    if array.ndim != 2 or not np.isfinite(array).all() or array.min() < 0:
        raise InputError("`weights` must be one [view, bin] array of non-negative numbers")
    return array


class FourierRadon:
    """:class:`.Radon` in ``O(n² log n)``, with any axis and a weight ``w`` for each ray.

    :meth:`adjoint` is ``Rᵀ(w m)``, the adjoint for the inner product that has these weights. So a
    solver that is given this operator minimises ``½ Σ w (R u - m)²``. The pair is matched to
    rounding, and agrees with ASTRA's to about 0.1%.

    Parameters
    ----------
    geometry
        The grid and the views: a parallel beam or a fan. The grid may be wider than the detector.
    weights
        ``[view, bin]``, non-negative. A ray of weight zero is ignored. The default is 1.
    centre
        The bin of the rotation axis, or one for each view. The default is the detector's middle.
    rows
        The image's number of rows, for a slab. The default is a square.

    Examples
    --------
    >>> A = FourierRadon(Geometry(32, angles=[0, 90], bins=8))
    >>> float(A(np.ones((32, 32))).mean().round())
    32.0
    """

    def __init__(
        self,
        geometry: Geometry | None = None,
        weights: ArrayLike | None = None,
        *,
        centre: ArrayLike | None = None,
        rows: int | None = None,
    ) -> None:
        self.geometry = geometry = geometry or Geometry()
        self.image_shape = rows or geometry.size, geometry.size
        self.weights = checked_weights(weights, geometry)
        middle = (geometry.bins - 1) / 2
        self.centre = np.asarray(middle if centre is None else centre, float)
        if self.centre.shape not in ((), (len(geometry.angles),)) or np.isnan(self.centre).any():
            raise InputError("`centre` must be one bin, or one for each view")
        # Each ray's place on the detector, counted from the axis.
        places = np.arange(geometry.bins) - self.centre.reshape(-1, 1)

        # The views are periodic. The period keeps the image's copies off the detector.
        reach = geometry.pixel_size * math.hypot(*self.image_shape) / 2
        stretch = geometry.fan.magnification if geometry.fan else 1
        period = scipy.fft.next_fast_len(math.ceil(reach * stretch + abs(places).max()) + 4, True)
        self._samples = SAMPLES_PER_BIN * max(period, geometry.bins)
        frequencies = scipy.fft.rfftfreq(self._samples, 1 / SAMPLES_PER_BIN)
        frequencies = frequencies[frequencies < BAND]
        response = np.sinc(frequencies)  # a bin averages over its width

        self._fan = None
        if geometry.fan:
            spacing = 1 / (stretch * SAMPLES_PER_BIN)
            self._fan = FanRays(geometry, places, self._samples, spacing)
            theta = self._fan.radians
            # Undo in advance the blur of its linear interpolation.
            response = response / np.sinc(frequencies / SAMPLES_PER_BIN) ** 2
        else:
            theta = geometry.radians
            response = response * np.exp(2j * np.pi * frequencies * places[:, :1])
        self._plan_slices(theta, frequencies * stretch, response * SAMPLES_PER_BIN * stretch)

    def _plan_slices(
        self, theta: np.ndarray, frequencies: np.ndarray, response: np.ndarray
    ) -> None:
        """Lay out the polar points, and the factor for each."""
        width = self.geometry.pixel_size
        # Cycles per pixel. Rows run downwards, against y.
        down = np.outer(-np.sin(theta), width * frequencies).astype(np.float32)
        across = np.outer(np.cos(theta), width * frequencies).astype(np.float32)
        pixel = width**2 * np.sinc(down) * np.sinc(across)
        # FINUFFT puts the origin on a pixel. On an even side, ours is half a pixel from there.
        is_even = [1 - side % 2 for side in self.image_shape]
        shift = np.exp(-1j * np.pi * (down * is_even[0] + across * is_even[1]))
        self._factors = (pixel * shift * response).astype(np.complex64)
        # The inverse real FFT counts each frequency but zero twice, and so must its transpose.
        counts = np.where(frequencies > 0, 2, 1).astype(np.float32)
        self._counts = counts / self._samples
        self._points = 2 * np.pi * down.ravel(), 2 * np.pi * across.ravel()
        self._plans = threading.local()

    @property
    def _plan(self) -> Any:
        """FINUFFT's plan. It has one workspace, so each thread makes its own."""
        if not hasattr(self._plans, "own"):
            import finufft  # only now, since its OpenMP clashes with PyTorch's on macOS

            threads = fft_threads(self.geometry.size // 2)  # they pay later than in a plain FFT
            settings: dict = {"eps": TOLERANCE, "upsampfac": UPSAMPLING, "nthreads": threads}
            self._plans.own = finufft.Plan(2, self.image_shape, dtype="c8", showwarn=0, **settings)
            self._plans.own.setpts(*self._points)
        return self._plans.own

    def weighted(self, weights: ArrayLike | None) -> FourierRadon:
        """The same rays with other ``weights``. It costs nothing to make."""
        other = copy.copy(self)
        other.__dict__.pop("norm", None)
        other.weights = checked_weights(weights, self.geometry)
        return other

    def __deepcopy__(self, memo: Any) -> FourierRadon:
        return self  # it never changes, and FINUFFT's plan cannot be copied

    def __call__(self, images: ArrayLike) -> np.ndarray:
        """Project ``[..., row, column]`` to the line integrals, ``[..., view, bin]``."""
        stack = as_stack("the image", images, self.image_shape)
        return each_image(self._project, stack, self.geometry.sinogram_shape)

    def adjoint(self, sinograms: ArrayLike) -> np.ndarray:
        """``Rᵀ(w m)``, from ``[..., view, bin]`` to ``[..., row, column]``."""
        stack = as_stack("the sinogram", sinograms, self.geometry.sinogram_shape)
        if self.weights is not None:
            stack = np.where(self.weights > 0, stack, 0) * self.weights  # a bad ray may hold NaN
        return each_image(self._backproject, stack, self.image_shape)

    def normal(self, images: ArrayLike) -> np.ndarray:
        """``Rᵀ(w R u)``, for ``[..., row, column]``."""
        return self.adjoint(self(images))

    @cached_property
    def norm(self) -> float:
        """The largest singular value of ``√w R``."""
        return math.sqrt(symmetric_norm(self.normal, self.image_shape, tolerance=1e-3))

    def _project(self, image: np.ndarray) -> np.ndarray:
        slices = self._plan.execute(image.astype(np.complex64))
        slices = slices.reshape(self._factors.shape)
        slices *= self._factors
        views = scipy.fft.irfft(slices, self._samples)
        return self._fan.pick(views) if self._fan else views[self._bins]

    def _backproject(self, sinogram: np.ndarray) -> np.ndarray:
        if self._fan:
            views = self._fan.spread(sinogram)
        else:
            views = np.zeros((len(sinogram), self._samples), np.float32)
            views[self._bins] = sinogram
        slices = scipy.fft.rfft(views)[:, : len(self._counts)] * self._counts
        slices *= self._factors.conj()
        return self._plan.execute_adjoint(slices.ravel()).real

    @property
    def _bins(self) -> tuple[slice, slice]:
        """Where the detector's bins are among a parallel view's samples."""
        return np.s_[:, : SAMPLES_PER_BIN * self.geometry.bins : SAMPLES_PER_BIN]
