"""The same scan on a grid of half the size, whose image is the start on the full one."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..geometry import Fan, Geometry
from .scanner import Scanner

# An image of more pixels than this starts from one of half its size.
COARSEST = 128


class Data(NamedTuple):
    """A sinogram, the noise in its rays of weight 1, and any weights."""

    sinogram: np.ndarray
    sigma: float
    weights: np.ndarray | None

    def halved(self) -> Data:
        """On bins twice as wide. A mean has less noise, and lengths now count the new bins."""
        sigma = self.sigma / math.sqrt(2) / 2
        if self.weights is None:
            return Data(_pairs(self.sinogram) / 2, sigma, None)
        sums, weights = _pairs(self.weights * self.sinogram), _pairs(self.weights)
        return Data(sums / np.where(weights > 0, weights, 1) / 2, sigma, weights)


def _pairs(values: np.ndarray) -> np.ndarray:
    """The mean of each two neighbouring bins. An odd last one is dropped."""
    return (values[:, :-1:2] + values[:, 1::2]) / 2


def halved(scanner: Scanner) -> Scanner:
    """The same field with half the pixels, on the bins of :meth:`Data.halved`."""
    fine, size = scanner.geometry, math.ceil(scanner.geometry.size / 2)
    fan = fine.fan and Fan(fine.fan.source_distance / 2, fine.fan.detector_distance / 2)
    coarse = Geometry(size, fine.angles, fine.bins // 2, fine.half_width / size, fan)
    return Scanner(coarse, centre=(scanner.radon.centre - 0.5) / 2)


def resized(image: np.ndarray, size: int) -> np.ndarray:
    """The same field in ``size`` × ``size`` pixels."""
    return ndimage.zoom(image, size / len(image), mode="nearest", grid_mode=True)
