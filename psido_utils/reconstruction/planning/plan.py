"""The outcome of planning: how a prepared sinogram becomes a method's input, and then an image."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from ... import scans
from ...geometry import Fan, Geometry


class Point(NamedTuple):
    """A place in the image's plane, with x to the right and y up."""

    x: float
    y: float


@dataclass(frozen=True)
class Plan:
    """How a prepared sinogram becomes an image. Lengths are in bins, as seen at the axis.

    Attributes
    ----------
    geometry
        What the method sees, with one bin for each pixel.
    angles
        Those of the scan's views that are used, in degrees.
    views
        The same, or the parallel views that they are rebinned to.
    rebinned
        The fan beam, if it is rebinned.
    centre
        The bin of the rotation axis.
    size
        The side of the image, in pixels.
    pixel
        The width of a pixel.
    origin
        The middle of the image, seen from the axis. A number stands for ``x + iy``.
    turn
        The degrees by which the method's frame is turned.
    rows
        Which rows of a sinogram hold the ``angles``.
    is_offset
        Whether the axis is so far off the middle that opposite views must complete each view.
    unit
        The user's unit of length: a fan's magnification, or one of ODL's cells.
    is_xy
        Whether the image is ``[x, y]``, as in ODL, and not ``[row, column]``.
    merged
        How many neighbouring ``angles`` are averaged for each of the ``views``.
    """

    geometry: Geometry
    angles: np.ndarray
    views: np.ndarray
    rebinned: Fan | None
    centre: float
    size: int
    pixel: float
    origin: Point
    turn: float
    rows: Any = ...
    is_offset: bool = False
    unit: float = 1.0
    is_xy: bool = False
    merged: int = 1

    def __post_init__(self) -> None:
        if not isinstance(self.origin, tuple):
            object.__setattr__(self, "origin", Point(self.origin.real, self.origin.imag))

    @property
    def bin_width(self) -> float:
        """The width of one of the method's bins."""
        return self.pixel / self.geometry.pixel_size

    def data(self, sinogram: np.ndarray) -> np.ndarray:
        """From a scan's ``[view, bin]`` line integrals to a sinogram of :attr:`geometry`."""
        sinogram, centre = sinogram[self.rows], self.centre
        if self.is_offset:
            sinogram, centre = scans.complete_detector(sinogram, self.angles, centre, self._fan())
        if self.merged > 1:
            sinogram = group_means(sinogram, self.merged)
        if self.rebinned:
            sinogram = scans.fan_to_parallel(
                sinogram, self.angles, self.rebinned, self.views, centre
            )
            centre = (sinogram.shape[1] - 1) / 2
        x, y = self._grid_middle()
        theta = np.deg2rad(self.views)
        centres = centre + x * np.cos(theta) + y * np.sin(theta)
        sinogram = scans.resample_detector(sinogram, centres, self.bin_width, self.geometry.bins)
        sinogram = sinogram / self.bin_width
        targets = np.add(self.geometry.angles, self.turn)
        if np.array_equal(targets, self.views):
            return sinogram
        return scans.resample_views(sinogram, self.views, targets)

    def image(self, solved: np.ndarray) -> np.ndarray:
        """From the method's image to the user's: turned back, and cropped to :attr:`size`."""
        inner = slice(self._margin, self._margin + self.size)
        image = _turned(solved, self.turn)[inner, inner]
        return np.rot90(image, -1) if self.is_xy else image

    def _fan(self) -> Fan | None:
        if self.geometry.fan:
            return Fan(self.geometry.fan.source_distance * self.bin_width, 0)
        return self.rebinned

    @property
    def _margin(self) -> int:
        """The rows and columns before the image. An odd one out goes to the side of the axis."""
        half = (self.geometry.size - self.size) / 2
        return math.ceil(half) if self.origin.x > 0 else math.floor(half)

    def _grid_middle(self) -> Point:
        """Where the method's grid must lie for the cropped image to have its ``origin``."""
        uneven = ((self.geometry.size - self.size) / 2 - self._margin) * self.pixel
        return Point(self.origin.x + uneven, self.origin.y - uneven)


def group_means(values: np.ndarray, length: int) -> np.ndarray:
    """The means of groups of about ``length`` neighbours along the first axis."""
    groups = np.array_split(values, math.ceil(len(values) / length))
    return np.stack([group.mean(axis=0) for group in groups])


def _turned(image: np.ndarray, turn: float) -> np.ndarray:
    if turn % 90 == 0:
        return np.rot90(image, round(turn / 90))
    return ndimage.rotate(image, turn, reshape=False, mode="grid-constant")
