"""The Radon transform on ASTRA, its adjoint, and the kernel of R*R."""

from __future__ import annotations

import math
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike
from scipy.sparse import csr_matrix

from ..convolution import Convolution, ImageMap, symmetric_norm
from ..errors import InputError, as_stack
from ..geometry import Geometry, pixel_centres
from .smearing import Smearing
from .strip import HalvedProjector, Projector, sparse_matrix

# The sparse matrix is five to ten times faster than ASTRA's projector, and takes as long to build
# as about ten projections. So it serves stacks of this many images, and iterative solvers.
MATRIX_BREAK_EVEN = 8
MATRIX_ENTRY_LIMIT = 30_000_000  # 240 MB
# From this many pixels times views on, a projection is worth a second thread, or a table.
LARGE_WORK = 500_000
# The samples of a pixel's shadow, in the kernel of R*R.
SHADOW_SAMPLES = 2048


class Radon:
    """``(R u)[θ, s]``: the integral of ``u`` along a line, averaged over the width of the bin.

    This is ASTRA's ``strip`` projector, on the CPU and in float32. It is not normalised, and
    :meth:`adjoint` is the plain transpose, with no quadrature weights. Both take stacks. With a
    fan's source closer than two image widths, some of ASTRA's weights are negative.

    Parameters
    ----------
    geometry
        The grid and the views. The default is the benchmark's.
    always_matrix
        Use :attr:`matrix` for single images too, if it fits in 240 MB. That is faster in a long
        loop. The results are the same up to rounding.

    Examples
    --------
    >>> R = Radon(Geometry(8, angles=[0, 90], bins=8))
    >>> R(np.ones((8, 8))).round(3)
    array([[8., 8., 8., 8., 8., 8., 8., 8.],
           [8., 8., 8., 8., 8., 8., 8., 8.]], dtype=float32)
    """

    def __init__(self, geometry: Geometry | None = None, always_matrix: bool = False) -> None:
        self.geometry = geometry = geometry or Geometry()
        self.size = geometry.size
        self.always_matrix = always_matrix
        self._is_large = len(geometry.angles) * self.size**2 >= LARGE_WORK
        self._projector: Projector | HalvedProjector
        if self._is_large and len(geometry.angles) > 1:
            self._projector = HalvedProjector(geometry)
        else:
            self._projector = Projector(geometry, geometry.radians)

    def __reduce__(self) -> tuple[Any, ...]:
        # A copy must not share the handle of ASTRA's projector.
        return type(self), (self.geometry, self.always_matrix)

    def __call__(self, images: ArrayLike) -> np.ndarray:
        """Project an image or a stack.

        Parameters
        ----------
        images
            ``[..., row, column]``, in attenuation per bin width.

        Returns
        -------
        numpy.ndarray
            The line integrals, ``[..., view, bin]``.
        """
        stack = as_stack("the image", images, self.geometry.image_shape)
        if self._is_worth_the_matrix(stack):
            return _multiply(self.matrix, stack, self.geometry.sinogram_shape)
        return _one_by_one(self._projector.project, stack, self.geometry.sinogram_shape)

    def adjoint(self, sinograms: ArrayLike) -> np.ndarray:
        """Backproject a sinogram or a stack: ``R* m``.

        Parameters
        ----------
        sinograms
            ``[..., view, bin]``.

        Returns
        -------
        numpy.ndarray
            ``[..., row, column]``.
        """
        stack = as_stack("the sinogram", sinograms, self.geometry.sinogram_shape)
        if self._is_worth_the_matrix(stack):
            return _multiply(self.matrix.T, stack, self.geometry.image_shape)
        return _one_by_one(self._projector.backproject, stack, self.geometry.image_shape)

    def fast_adjoint(self, sinograms: ArrayLike) -> np.ndarray:
        """:meth:`adjoint`, two or three times faster where :meth:`normal` is a convolution.

        There it interpolates in a table. On a scan that costs a relative error of 1e-6 to 1e-5,
        far below the convolution's own.

        Parameters
        ----------
        sinograms
            ``[..., view, bin]``.

        Returns
        -------
        numpy.ndarray
            ``[..., row, column]``.
        """
        is_ours = type(self).adjoint is Radon.adjoint  # a subclass may define another
        if not (is_ours and self._is_large and self._normal_convolves):
            return self.adjoint(sinograms)
        stack = as_stack("the sinogram", sinograms, self.geometry.sinogram_shape)
        return _one_by_one(self._smearing, stack, self.geometry.image_shape)

    @cached_property
    def _smearing(self) -> Smearing:
        return Smearing(self.geometry)

    @property
    def _normal_convolves(self) -> bool:
        return self.is_convolution and self.geometry.pixel_size >= 1

    def _is_worth_the_matrix(self, stack: np.ndarray) -> bool:
        # Only the call itself decides, so that a result never depends on earlier calls.
        is_long = math.prod(stack.shape[:-2]) >= MATRIX_BREAK_EVEN
        return (is_long or self.always_matrix) and self._matrix_fits

    @property
    def _matrix_fits(self) -> bool:
        geometry = self.geometry
        magnification = geometry.fan.magnification if geometry.fan else 1
        # Over all directions, a square's shadow is 4 / π of its side on average.
        bins_per_pixel = 1 + 4 / math.pi * geometry.pixel_size * magnification
        return self.size**2 * len(geometry.angles) * bins_per_pixel <= MATRIX_ENTRY_LIMIT

    @cached_property
    def matrix(self) -> csr_matrix:
        """R as a sparse float32 matrix, from flattened images to flattened sinograms."""
        return sparse_matrix(self.geometry)

    @property
    def is_convolution(self) -> bool:
        """Whether ``R*R`` is a convolution, as for a parallel beam that sees every pixel."""
        geometry = self.geometry
        return geometry.fan is None and geometry.bins >= 2 * math.sqrt(2) * geometry.half_width

    @cached_property
    def convolution(self) -> Convolution:
        """R*R as a convolution. It is within 1e-3 of ``R.adjoint(R(u))`` on the benchmark."""
        if not self.is_convolution:
            raise InputError(
                "R*R is a convolution only for a parallel beam whose detector covers the "
                f"image's diagonal, and not for {self.geometry}"
            )
        return Convolution(_normal_kernel(self.geometry))

    @property
    def kernel(self) -> np.ndarray:
        """The kernel of R*R, of side ``2 * size - 1``, with offset zero in the middle."""
        return self.convolution.kernel

    def normal(self, images: ArrayLike) -> np.ndarray:
        """``R*R u``: by :attr:`convolution` where that is accurate, else by two projections.

        Parameters
        ----------
        images
            ``[..., row, column]``.

        Returns
        -------
        numpy.ndarray
            The same shape.
        """
        if self._normal_convolves:
            return self.convolution(images)
        if not self._matrix_fits:
            return self.adjoint(self(images))
        stack = as_stack("the image", images, self.geometry.image_shape)
        if not self._is_large:
            return _there_and_back(stack, self.matrix)
        # R*R is a sum over the rays, so each half of them can have a thread.
        with ThreadPoolExecutor(2) as pool:
            return np.add(*pool.map(partial(_there_and_back, stack), self._matrix_halves))

    @cached_property
    def _matrix_halves(self) -> tuple[csr_matrix, csr_matrix]:
        middle = self.matrix.shape[0] // 2
        return self.matrix[:middle], self.matrix[middle:]

    @cached_property
    def norm(self) -> float:
        """``‖R‖``, the largest singular value."""
        return math.sqrt(symmetric_norm(self.normal, self.size, tolerance=1e-4))


def _multiply(matrix: csr_matrix, stack: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    columns = stack.reshape(-1, matrix.shape[1]).T.astype(np.float32, order="C")
    return np.ascontiguousarray((matrix @ columns).T).reshape(*stack.shape[:-2], *shape)


def _there_and_back(images: np.ndarray, rays: csr_matrix) -> np.ndarray:
    """Project along these rows of the matrix, and backproject."""
    integrals = _multiply(rays, images, (1, rays.shape[0]))
    return _multiply(rays.T, integrals, images.shape[-2:])


def _one_by_one(apply: ImageMap, stack: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    results = np.empty((*stack.shape[:-2], *shape), np.float32)
    for index in np.ndindex(stack.shape[:-2]):
        results[index] = apply(stack[index].astype(np.float32, order="C"))
    return results


def _normal_kernel(geometry: Geometry) -> np.ndarray:
    """Sum, over the views, the autocorrelation of a pixel's shadow blurred by a bin.

    The shadow of a square is the convolution of two boxes and the bin is a third, so the
    autocorrelation's Fourier transform is a product of three squared sincs.
    """
    width, samples = geometry.pixel_size, SHADOW_SAMPLES
    reach = math.sqrt(2) * width + 1
    spacing = 2 * reach / samples
    frequencies = scipy.fft.rfftfreq(samples, spacing)
    distances = np.arange(samples // 2 + 1) * spacing
    x, y = pixel_centres(2 * geometry.size - 1, width)
    kernel = np.zeros((x.size, x.size))
    for cos, sin in zip(np.cos(geometry.radians), np.sin(geometry.radians), strict=True):
        shadow = width**2 * np.sinc(np.outer([width * cos, width * sin, 1], frequencies)).prod(0)
        profile = scipy.fft.irfft(shadow**2)[: distances.size] / spacing
        distance = np.abs(x * cos + y * sin)
        near = distance < reach
        kernel[near] += np.interp(distance[near], distances, profile)
    return kernel
