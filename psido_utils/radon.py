"""The Radon transform on ASTRA, its adjoint, and the kernel of R*R."""

from __future__ import annotations

import math
import weakref
from functools import cached_property
from typing import Any

import astra
import numpy as np
import scipy.fft
from numpy.typing import ArrayLike
from scipy.sparse import csr_matrix

from .convolution import Convolution, symmetric_norm
from .errors import InputError, as_stack
from .geometry import Geometry, pixel_centres

# ASTRA's matrix is several times faster than its projector, but takes as long to build as 150
# projections. We switch to it after that many, if it fits in 200 MB.
MATRIX_BREAK_EVEN = 150
MATRIX_ENTRY_LIMIT = 25_000_000


class Radon:
    """``(R u)[θ, s]``: the integral of ``u`` along a line, averaged over the width of the bin.

    This is ASTRA's ``strip`` projector, on the CPU and in float32. It is not normalised, and
    :meth:`adjoint` is the plain transpose, with no quadrature weights. Both take stacks. With a
    fan's source closer than two image widths, some of ASTRA's weights are negative.

    >>> R = Radon(Geometry(8, angles=[0, 90], bins=8))
    >>> R(np.ones((8, 8))).round(3)
    array([[8., 8., 8., 8., 8., 8., 8., 8.],
           [8., 8., 8., 8., 8., 8., 8., 8.]], dtype=float32)
    """

    def __init__(self, geometry: Geometry | None = None) -> None:
        self.geometry = geometry = geometry or Geometry()
        self.size = geometry.size
        self._uses = 0
        edge = geometry.half_width
        volume = astra.create_vol_geom(self.size, self.size, -edge, edge, -edge, edge)
        detector = (1.0, geometry.bins, geometry.radians)
        if fan := geometry.fan:
            distances = (fan.source_distance, fan.detector_distance)
            views = astra.create_proj_geom("fanflat", *detector, *distances)
            self._projector = astra.create_projector("strip_fanflat", views, volume)
        else:
            views = astra.create_proj_geom("parallel", *detector)
            self._projector = astra.create_projector("strip", views, volume)
        weakref.finalize(self, astra.projector.delete, self._projector)

    def __reduce__(self) -> tuple[Any, ...]:
        # A copy must not share the handle of ASTRA's projector.
        return type(self), (self.geometry,)

    def __call__(self, images: ArrayLike) -> np.ndarray:
        """Project ``[..., row, column]`` to ``[..., view, bin]``."""
        stack = as_stack("the image", images, self.geometry.image_shape)
        return self._multiply(stack, self.geometry.sinogram_shape, transpose=False)

    def adjoint(self, sinograms: ArrayLike) -> np.ndarray:
        """Backproject ``[..., view, bin]`` to ``[..., row, column]``."""
        stack = as_stack("the sinogram", sinograms, self.geometry.sinogram_shape)
        return self._multiply(stack, self.geometry.image_shape, transpose=True)

    def _multiply(self, stack: np.ndarray, shape: tuple[int, int], transpose: bool) -> np.ndarray:
        rows = stack.reshape(-1, stack.shape[-2] * stack.shape[-1]).astype(np.float32)
        entries = self.size**2 * len(self.geometry.angles) * (1 + 1.3 * self.geometry.pixel_size)
        self._uses += len(rows)
        if self._uses > MATRIX_BREAK_EVEN and entries <= MATRIX_ENTRY_LIMIT:
            result = ((self.matrix.T if transpose else self.matrix) @ rows.T).T
        else:
            projector = astra.OpTomo(self._projector)
            result = [(projector.BP if transpose else projector.FP)(row) for row in rows]
        return np.ascontiguousarray(result).reshape(*stack.shape[:-2], *shape)

    @cached_property
    def matrix(self) -> csr_matrix:
        """R as a sparse matrix, from flattened images to flattened sinograms."""
        handle = astra.projector.matrix(self._projector)
        try:
            return astra.matrix.get(handle).astype(np.float32)
        finally:
            astra.matrix.delete(handle)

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
        """``R*R u``: by :attr:`convolution` where that is accurate, else by two projections."""
        if self.is_convolution and self.geometry.pixel_size >= 1:
            return self.convolution(images)
        return self.adjoint(self(images))

    @cached_property
    def norm(self) -> float:
        """``‖R‖``, the largest singular value."""
        return math.sqrt(symmetric_norm(self.normal, self.size, tolerance=1e-4))


def _normal_kernel(geometry: Geometry) -> np.ndarray:
    """Sum, over the views, the autocorrelation of a pixel's shadow blurred by a bin.

    The shadow of a square is the convolution of two boxes and the bin is a third, so the
    autocorrelation's Fourier transform is a product of three squared sincs.
    """
    width, samples = geometry.pixel_size, 2048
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
