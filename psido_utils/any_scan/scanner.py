"""What ΨDONet-A is told about a scanner: its operator, a preconditioner and three numbers."""

from __future__ import annotations

import copy
import math
from dataclasses import astuple
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import maximum_filter

from ..geometry import Fan, Geometry
from ..noise import divisor
from ..radon import FourierRadon, Radon
from ..radon.backprojection import covered_arc
from ..solvers.preconditioner import cosine_diagonal, dct, idct

# Added to the symbol, to cover what the image's border leaks into the missing wedge.
SYMBOL_FLOOR = 6e-3
# With momentum, the iteration is stable if the symbol exceeds three quarters of K. The
# learned steps are longer, and were fitted to squares: a slab needs more.
SYMBOL_MARGIN, SLAB_MARGIN = 0.8, 1.6
POWER_ITERATIONS = 16
# A fan's rays reach a little beyond its arc of views, in degrees.
FAN_WIDENING = 8.0
# The exact kernel costs a pass over four images for each view, so it serves only up to this size.
LARGEST_CONVOLUTION = 256
# Even exact line integrals differ from those of a pixel image, by about this much noise.
LEAST_NOISE = 2e-4


def directions_seen(geometry: Geometry) -> tuple[float, float, float]:
    """The middle of the arc of directions, its length up to 180, and the step, all in degrees.

    >>> directions_seen(Geometry(angles=range(-60, 60, 2)))
    (179.0, 120.0, 2.0)
    """
    arc = covered_arc(geometry.angles, 360 if geometry.fan else 180)
    length = 180.0 if arc.is_closed else min(arc.span + arc.step, 180.0)
    return (arc.start + arc.span / 2) % 180, length, arc.step


class Scanner:
    """A scan's normal operator ``K``, in units that do not depend on the image's size.

    ``K`` is a projection and a backprojection by :class:`.FourierRadon`. For a small, plain scan
    it is the convolution of Chapter 5, which Keras can apply on a GPU: that needs a parallel beam
    whose detector covers the image's diagonal, and no ``weights`` or ``centre``.

    Parameters
    ----------
    geometry
        Any geometry. ΨDONet-A was trained on arcs that are centred on 90°: see :class:`.Frame`.
    weights, centre, rows
        As for a :class:`.FourierRadon`. The weights should be around 1.

    Attributes
    ----------
    divisor : float
        ``K`` is ``Rᵀ w R / divisor``.
    """

    def __init__(
        self,
        geometry: Geometry,
        weights: ArrayLike | None = None,
        *,
        centre: ArrayLike | None = None,
        rows: int | None = None,
    ) -> None:
        self.geometry, self.divisor = geometry, divisor(geometry)
        self.radon = FourierRadon(geometry, weights, centre=centre, rows=rows)
        _, self.arc, self.step = directions_seen(geometry)
        is_small = geometry.size <= LARGEST_CONVOLUTION
        is_plain = is_small and all(x is None for x in (weights, centre, rows))
        self._plain = Radon(geometry) if is_plain and Radon(geometry).is_convolution else None

    def weighted(self, weights: ArrayLike) -> Scanner:
        """The same rays with other ``weights``. Only the symbol's factor is found anew."""
        other = copy.copy(self)
        other.radon, other._plain = self.radon.weighted(weights), None
        other.symbol = other._lifted(self._guess)
        return other

    def normal(self, images: ArrayLike) -> np.ndarray:
        """``K u`` for ``[..., row, column]``."""
        normal = self._plain.convolution if self._plain else self.radon.normal
        return normal(images) / np.float32(self.divisor)

    def backproject(self, sinograms: ArrayLike) -> np.ndarray:
        """``b = Rᵀ w m / divisor``, from ``[..., view, bin]`` to ``[..., row, column]``."""
        return (self._plain or self.radon).adjoint(sinograms) / np.float32(self.divisor)

    @property
    def kernel(self) -> np.ndarray:
        """The kernel of ``K``; where ``K`` is no convolution, that of a like parallel beam."""
        if self._plain:
            return (self._plain.kernel / self.divisor).astype(np.float32)
        size, width = self.geometry.size, self.geometry.pixel_size
        angles = np.array(self.geometry.angles)
        if self.geometry.fan:
            # Each pixel sees other directions, so no single view may stand out in the symbol.
            half, step = min(self.arc + FAN_WIDENING, 180) / 2, min(0.5, 128 / size)
            around = np.linspace(-half, half, round(2 * half / step), endpoint=False) + step / 2
            angles = directions_seen(self.geometry)[0] + around
            width *= self.geometry.fan.magnification
        # The response to one pixel, on a grid that holds every offset. With the axis a quarter of
        # a bin off, the aliases of the bins are odd, and the mean with the mirror image drops them.
        wide = Geometry(2 * size - 1, angles, 2 * math.ceil(width) + 15, width)
        margins = [(side - 1, side - 1) for side in self.radon.image_shape]
        pixel = np.pad(np.full((1, 1), 1 / divisor(wide), np.float32), margins)
        response = FourierRadon(wide, centre=wide.bins // 2 + 0.25, rows=len(pixel)).normal(pixel)
        return (response + response[::-1, ::-1]) / 2

    @cached_property
    def _guess(self) -> np.ndarray:
        return maximum_filter(cosine_diagonal(self.kernel), 3) + np.float32(SYMBOL_FLOOR)

    @cached_property
    def symbol(self) -> np.ndarray:
        """The preconditioner: a multiplier on the cosine basis that stands in for ``K``."""
        return self._lifted(self._guess)

    def _lifted(self, guess: np.ndarray) -> np.ndarray:
        """The power method finds by how much ``K`` exceeds a guess. It starts from a chirp."""
        root = np.sqrt(guess)
        vector = np.cos(np.arange(root.size) ** 2 % 10007).reshape(root.shape).astype(np.float32)
        for _ in range(POWER_ITERATIONS):
            vector = dct(self.normal(idct(vector / np.linalg.norm(vector) / root))) / root
        margin = SYMBOL_MARGIN if guess.shape == self.geometry.image_shape else SLAB_MARGIN
        return margin * np.linalg.norm(vector) * guess

    def description(
        self, backprojections: np.ndarray, sigma: ArrayLike, start: np.ndarray | None = None
    ) -> dict[str, np.ndarray]:
        """:meth:`inputs` without ``K``, for an engine that can call :meth:`normal`."""
        count = len(backprojections)
        noise = np.hypot(np.asarray(sigma) / math.sqrt(self.divisor), LEAST_NOISE)
        return {
            "backprojection": backprojections.astype(np.float32),
            "noise": np.broadcast_to(noise, count).astype(np.float32),
            "symbol": _repeated(self.symbol, count),
            "views": _repeated([self.arc, self.step], count),
        } | ({} if start is None else {"start": start.astype("f4").reshape(backprojections.shape)})

    def inputs(
        self, backprojections: np.ndarray, sigma: ArrayLike, start: np.ndarray | None = None
    ) -> dict[str, np.ndarray]:
        """The Keras model's input for a batch of scans.

        Parameters
        ----------
        backprojections
            ``[image, row, column]``, from :meth:`backproject`.
        sigma
            The standard deviation of the noise in each sinogram's rays of weight 1.
        start
            Images from which the warm-up starts, in place of zero.

        Returns
        -------
        dict
            ``backprojection``; ``noise``, the ``s`` for which the noise in ``b`` has covariance
            ``s² K``; ``symbol``; ``views``, the arc and the step in degrees; and what makes
            ``K``: its ``kernel``, or else the ``rays`` and ``weights`` for :func:`normal_of`.
            Each has one entry for each image.
        """
        geometry, weights, count = self.geometry, self.radon.weights, len(backprojections)
        inputs = self.description(backprojections, sigma, start)
        if self._plain:
            return inputs | {"kernel": _repeated(self.kernel, count)}
        distances = astuple(geometry.fan) if geometry.fan else (0, 0)
        rays = [*geometry.sinogram_shape, geometry.pixel_size, *distances, *geometry.angles]
        rays.extend(np.broadcast_to(self.radon.centre, len(geometry.angles)))
        weights = np.ones(geometry.sinogram_shape) if weights is None else weights
        # Padding gives the scanners of one size the same shapes, and so one compiled graph.
        return inputs | {
            "rays": _repeated(_padded(np.array(rays), 16 * geometry.size), count),
            "weights": _repeated(_padded(weights.ravel(), 12 * geometry.size**2), count),
        }


def normal_of(images: np.ndarray, rays: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """``K u`` for each image, by its own row of the ``rays`` and ``weights`` of the inputs."""
    results = np.empty_like(images)
    for index, image in enumerate(images):
        scanner = _scanner_of(image.shape, rays[index].tobytes())
        sinogram = scanner.radon(image)
        sinogram *= weights[index, : sinogram.size].reshape(sinogram.shape)
        results[index] = scanner.backproject(sinogram)
    return results


@lru_cache(maxsize=32)
def _scanner_of(shape: tuple[int, ...], rays: bytes) -> Scanner:
    views, bins, pixel_size, source, detector, *rest = np.frombuffer(rays, np.float32).tolist()
    angles, centre = np.reshape(rest[: 2 * int(views)], (2, -1))
    fan = Fan(source, detector) if source else None
    geometry = Geometry(shape[1], angles, int(bins), pixel_size, fan)
    return Scanner(geometry, centre=centre, rows=shape[0])


def _padded(values: np.ndarray, multiple: int) -> np.ndarray:
    return np.pad(values, (0, -len(values) % multiple))


def _repeated(values: ArrayLike, count: int) -> np.ndarray:
    return np.repeat(np.asarray(values, np.float32)[None], count, axis=0)
