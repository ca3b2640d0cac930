"""The Radon transform on ASTRA, its adjoint, and the kernel of R*R."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike
from scipy.sparse import csr_matrix

from ..convolution import Convolution, symmetric_norm
from ..errors import InputError, as_stack, each_image
from ..geometry import Geometry, pixel_centres
from .fourier import FourierRadon
from .strip import Projector, sparse_matrix

# Up to the first side ASTRA is quick enough. Above the second, its one backprojection costs more
# than the convolution saves.
TINY_SIZE, SMALL_SIZE = 32, 256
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
        Project by :attr:`matrix`, which is faster in a long loop on a small image. The results
        are the same up to rounding. For a large image, use :class:`.FourierRadon`.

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
        self.centre = (geometry.bins - 1) / 2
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
        if self.always_matrix:
            return _multiply(self.matrix, stack, self.geometry.sinogram_shape)
        return each_image(self._projector.project, stack, self.geometry.sinogram_shape)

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
        if self.always_matrix:
            return _multiply(self.matrix.T, stack, self.geometry.image_shape)
        return each_image(self._projector.backproject, stack, self.geometry.image_shape)

    @cached_property
    def fast(self) -> Radon | FourierRadon:
        """The operator for a long iteration: its Fourier twin, unless this one is quick enough."""
        is_ours = type(self) is Radon and not self.always_matrix  # a subclass may differ
        is_quick = self.size <= (SMALL_SIZE if self._normal_convolves else TINY_SIZE)
        return FourierRadon(self.geometry) if is_ours and not is_quick else self

    @property
    def _normal_convolves(self) -> bool:
        return self.is_convolution and self.geometry.pixel_size >= 1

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
        """
        return self.convolution(images) if self._normal_convolves else self.adjoint(self(images))

    @cached_property
    def norm(self) -> float:
        """``‖R‖``, the largest singular value."""
        return math.sqrt(symmetric_norm(self.normal, self.size, tolerance=1e-4))


def _multiply(matrix: csr_matrix, stack: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    columns = stack.reshape(-1, matrix.shape[1]).T.astype(np.float32, order="C")
    return np.ascontiguousarray((matrix @ columns).T).reshape(*stack.shape[:-2], *shape)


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
