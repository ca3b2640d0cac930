"""What ΨDONet-A is told about a scanner: its operator, a preconditioner and three numbers."""

from __future__ import annotations

import itertools
import math
import weakref
from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike
from scipy.ndimage import maximum_filter

from ..convolution import Convolution
from ..errors import InputError
from ..geometry import Geometry
from ..noise import divisor
from ..radon import Radon
from ..radon.backprojection import covered_arc

# Added to the symbol, to cover what the image's border leaks into the missing wedge.
SYMBOL_FLOOR = 6e-3
# With momentum, the iteration is stable if the symbol exceeds three quarters of K.
SYMBOL_MARGIN = 0.8
POWER_ITERATIONS = 16
# A fan's rays reach a little beyond its arc of views, in degrees.
FAN_WIDENING = 8.0
# Even exact line integrals differ from those of a pixel image, by about this much noise.
LEAST_NOISE = 2e-4
# The number of axes of each of the network's inputs.
INPUT_RANKS = {"backprojection": 3, "kernel": 3, "symbol": 3, "views": 2, "noise": 1, "scanner": 1}


def directions_seen(geometry: Geometry) -> tuple[float, float, float]:
    """The middle of the arc of directions, its length up to 180, and the step, all in degrees.

    >>> directions_seen(Geometry(angles=range(-60, 60, 2)))
    (179.0, 120.0, 2.0)
    """
    arc = covered_arc(geometry.angles, 360 if geometry.fan else 180)
    length = 180.0 if arc.is_closed else min(arc.span + arc.step, 180.0)
    return (arc.start + arc.span / 2) % 180, length, arc.step


class Scanner:
    """A geometry's normal operator ``K``, in units that do not depend on the image's size.

    Parameters
    ----------
    geometry
        Any geometry. ΨDONet-A was trained on arcs that are centred on 90°: see :class:`.Frame`.

    Attributes
    ----------
    divisor : float
        ``K`` is ``R*R / divisor``.
    """

    # A Keras model takes only arrays, so an operator that has no kernel goes in as a number.
    _by_number: weakref.WeakValueDictionary[int, Scanner] = weakref.WeakValueDictionary()
    _numbers = itertools.count()

    def __init__(self, geometry: Geometry) -> None:
        self.geometry, self.divisor = geometry, divisor(geometry)
        # Where K is no convolution, the blocks need the sparse matrix anyway.
        self.radon = Radon(geometry, always_matrix=not Radon(geometry).is_convolution)
        _, self.arc, self.step = directions_seen(geometry)
        self._number = next(self._numbers)
        self._by_number[self._number] = self

    @classmethod
    def normal_of(cls, numbers: np.ndarray, images: np.ndarray) -> np.ndarray:
        """:meth:`normal` for each image, by the scanner that has its number."""
        result = np.empty_like(images)
        for number in np.unique(numbers):
            if int(number) not in cls._by_number:
                raise InputError("keep the Scanner for as long as its inputs are in use")
            own = numbers == number
            result[own] = cls._by_number[int(number)].normal(images[own])
        return result

    @cached_property
    def kernel(self) -> np.ndarray:
        """The kernel of ``K``; where ``K`` is no convolution, that of a like parallel beam."""
        geometry = self.geometry
        if self.radon.is_convolution:
            return (self.radon.kernel / self.divisor).astype(np.float32)
        angles = np.array(geometry.angles)
        pixel_size = geometry.pixel_size
        if geometry.fan:
            middle = directions_seen(geometry)[0]
            half = min(self.arc + FAN_WIDENING, 180) / 2
            # Each pixel sees other directions, so no single view may stand out in the symbol.
            angles = middle + np.linspace(-half, half, round(4 * half), endpoint=False) + 0.25
            pixel_size *= geometry.fan.magnification
        return Scanner(Geometry(geometry.size, angles, pixel_size=pixel_size)).kernel

    @cached_property
    def _convolution(self) -> Convolution:
        return Convolution(self.kernel)

    def normal(self, images: np.ndarray) -> np.ndarray:
        """``K u`` for ``[..., row, column]``."""
        if self.radon.is_convolution:
            return self._convolution(images)
        return self.radon.normal(images) / np.float32(self.divisor)

    @cached_property
    def symbol(self) -> np.ndarray:
        """The preconditioner: a multiplier on the cosine basis that stands in for ``K``."""
        size = self.geometry.size
        cosines = scipy.fft.dct(np.eye(size, dtype=np.float32), norm="ortho", axis=0)
        lags = np.array([np.correlate(cosine, cosine, "full") for cosine in cosines])
        diagonal = lags @ self.kernel @ lags.T
        symbol = maximum_filter(diagonal, 3) + np.float32(SYMBOL_FLOOR)

        # The power method finds by how much K exceeds this first guess. It starts from a chirp.
        root = np.sqrt(symbol)
        vector = np.cos(np.arange(size * size) ** 2 % 10007).reshape(size, size).astype(np.float32)
        for _ in range(POWER_ITERATIONS):
            image = scipy.fft.idctn(vector / np.linalg.norm(vector) / root, norm="ortho")
            vector = scipy.fft.dctn(self.normal(image), norm="ortho") / root
        return (SYMBOL_MARGIN * np.linalg.norm(vector) * symbol).astype(np.float32)

    def backproject(self, sinograms: ArrayLike) -> np.ndarray:
        """``b = R*m / divisor``, from ``[..., view, bin]`` to ``[..., row, column]``."""
        return self.radon.fast_adjoint(sinograms) / np.float32(self.divisor)

    def inputs(self, backprojections: np.ndarray, sigma: ArrayLike) -> dict[str, np.ndarray]:
        """The network's input for a batch of scans.

        Parameters
        ----------
        backprojections
            ``[image, row, column]``, from :meth:`backproject`.
        sigma
            The standard deviation of each sinogram's noise, in the sinogram's units.

        Returns
        -------
        dict
            ``backprojection``; ``kernel``; ``symbol``; ``views``, the arc and the step in
            degrees; and ``noise``, the ``s`` for which the noise in ``b`` has covariance
            ``s² K``. Each has one entry for each image. Where ``K`` is no convolution,
            ``scanner`` refers to this object, which must then be kept.
        """
        count = len(backprojections)
        noise = np.hypot(np.asarray(sigma) / math.sqrt(self.divisor), LEAST_NOISE)
        shared = {
            "kernel": self.kernel,
            "symbol": self.symbol,
            "views": np.array([self.arc, self.step], np.float32),
        }
        if not self.radon.is_convolution:
            shared["scanner"] = np.array(self._number, np.float32)
        return {
            "backprojection": backprojections.astype(np.float32),
            "noise": np.broadcast_to(noise, count).astype(np.float32),
        } | {name: np.broadcast_to(x, (count, *x.shape)) for name, x in shared.items()}

    def refined(self) -> Radon:
        """The same views of a grid twice as fine, to simulate data without the inverse crime."""
        geometry = self.geometry
        return Radon(replace(geometry, size=2 * geometry.size, pixel_size=geometry.pixel_size / 2))
