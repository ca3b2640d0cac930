"""Backproject a parallel beam by looking values up, which is faster than ASTRA.

What a view adds to a pixel depends only on where the pixel's centre falls on the detector. So we
compute it, and its slope, at some positions in each bin. Each pixel follows the tangent from one
that is near it.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..geometry import Geometry, centred_axis

# The table's errors fall into the missing wedge too, where a solver amplifies them a hundredfold.
POSITIONS_PER_BIN = 64
# Along an axis, one side of a pixel casts no shadow. This width keeps a quotient finite.
LEAST_WIDTH = 1e-6


class Smearing:
    """The strip projector's adjoint, for a parallel beam whose detector covers the image."""

    def __init__(self, geometry: Geometry) -> None:
        self._image_shape = geometry.image_shape
        # The bins on each side of a pixel's own that its shadow can touch.
        self._reach = math.ceil(geometry.pixel_size / math.sqrt(2))
        areas = _strip_areas(geometry, self._reach)
        self._weights = areas[..., 1:-1].astype(np.float32)
        self._slopes = ((areas[..., 2:] - areas[..., :-2]) / 2).astype(np.float32)
        x = centred_axis(geometry.size, geometry.pixel_size)
        # A centre falls at x cos θ + y sin θ: a part for its column, and one for its row.
        by_column = np.outer(np.cos(geometry.radians), x) + geometry.bins / 2
        by_row = np.outer(np.sin(geometry.radians), -x)
        self._by_column, self._column_rests = _positions(by_column[:, None, :])
        self._by_row, self._row_rests = _positions(by_row[:, :, None])

    def __call__(self, sinogram: np.ndarray) -> np.ndarray:
        """``[view, bin]`` to ``[row, column]``, in float32."""
        padded = np.pad(sinogram, [(0, 0), (self._reach, self._reach)])
        neighbours = sliding_window_view(padded, 2 * self._reach + 1, axis=1)
        image = np.zeros(self._image_shape, np.float32)
        for view, nearby in enumerate(np.ascontiguousarray(neighbours)):
            positions = self._by_row[view] + self._by_column[view]
            image += (nearby @ self._weights[view]).take(positions, mode="clip")
            rises = (nearby @ self._slopes[view]).take(positions, mode="clip")
            rises *= self._row_rests[view] + self._column_rests[view]
            image += rises
        return image


def _positions(bins: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The nearest places in the table, and what rounding has left over."""
    exact = POSITIONS_PER_BIN * bins
    nearest = np.rint(exact)
    return nearest.astype(np.intp), (exact - nearest).astype(np.float32)


def _strip_areas(geometry: Geometry, reach: int) -> np.ndarray:
    """The area of a pixel in each nearby bin's strip: ``[view, neighbour, position in its bin]``.

    There is one more position at each end of the bin, for the slopes.

    A square's shadow is a trapezium: the convolution of the shadows of two sides, which are boxes.
    Its integral is a sum of four half parabolas, one from each corner.
    """
    sides = geometry.pixel_size * np.abs([np.cos(geometry.radians), np.sin(geometry.radians)])
    first, second = np.maximum(sides, LEAST_WIDTH)[..., None, None]
    centres = np.arange(-1, POSITIONS_PER_BIN + 1) / POSITIONS_PER_BIN - 0.5
    edges = centred_axis(2 * reach + 2)[:, None] - centres

    def from_corner(corner: np.ndarray) -> np.ndarray:
        return np.maximum(edges - corner, 0) ** 2 / 2

    outer, inner = (first + second) / 2, (first - second) / 2
    below = from_corner(-outer) - from_corner(-inner) - from_corner(inner) + from_corner(outer)
    shares = np.diff(below, axis=1) / (first * second)
    return geometry.pixel_size**2 * shares
