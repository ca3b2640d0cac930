"""Turning a scan so that its arc is centred on 90°, and turning its image back.

The cosine preconditioner needs an arc that is its own mirror image, and a CNN learns faster if the
missing wedge is always in the same place. Turning the views is exact: only their angles change.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import ndimage

from ..geometry import Geometry
from ..radon.backprojection import covered_arc
from .scanner import directions_seen

# Turning the image back blurs it a little, so these many degrees are not worth a turn.
TOLERANCE = 1.5
# Nor is the narrow wedge that an arc of this many degrees leaves.
NEARLY_COMPLETE = 172
SPLINE_ORDER = 5


def turn_of(geometry: Geometry) -> float:
    """The degrees to take from each view, to centre the arc on 90°.

    >>> [turn_of(Geometry(angles=views)) for views in (range(30, 150), range(-60, 61), [9, 11])]
    [0.0, 90.0, 280.0]
    """
    if directions_seen(geometry)[1] >= NEARLY_COMPLETE:
        return 0.0
    arc = covered_arc(geometry.angles, 360 if geometry.fan else 180)
    turn = (arc.start + arc.span / 2 - 90) % 360
    quarter_turns = 90.0 * round(turn / 90)
    return quarter_turns % 360 if abs(turn - quarter_turns) <= TOLERANCE else turn


class Frame:
    """A turned grid for a scan.

    Parameters
    ----------
    geometry
        The scan, and the grid on which its image is wanted.
    whole
        Make the turned grid large enough for that grid's corners. Otherwise it is as large.
    further
        Quarter turns more, in degrees. Odd ones suit only a scan that has no missing wedge.

    Attributes
    ----------
    turn : float
        In degrees.
    geometry : Geometry
        The same rays, on the turned grid.
    """

    def __init__(self, geometry: Geometry, whole: bool = False, further: float = 0) -> None:
        self.turn, self._size = turn_of(geometry) + further, geometry.size
        self.is_oblique = self.turn % 90 != 0
        self._margin = 0
        if whole and self.is_oblique:
            radians = math.radians(self.turn)
            growth = abs(math.cos(radians)) + abs(math.sin(radians)) - 1
            self._margin = math.ceil(growth * geometry.size / 2)
            if fan := geometry.fan:  # the source must stay outside the grid
                room = fan.source_distance / geometry.pixel_size / math.sqrt(2) - geometry.size / 2
                self._margin = min(self._margin, math.ceil(room) - 1)
        self.geometry = replace(
            geometry,
            size=geometry.size + 2 * self._margin,
            angles=tuple(np.subtract(geometry.angles, self.turn)),
        )

    def back(self, images: np.ndarray) -> np.ndarray:
        """From the turned grid to the wanted one, for ``[..., row, column]``."""
        inner = slice(self._margin, self._margin + self._size)
        return turned(images, self.turn)[..., inner, inner]


def turned(images: np.ndarray, degrees: float, order: int = SPLINE_ORDER) -> np.ndarray:
    """``[..., row, column]`` turned anticlockwise: exactly, or else by splines of this order."""
    if degrees % 90 == 0:
        return np.rot90(images, round(degrees / 90), axes=(-2, -1))
    return ndimage.rotate(images, degrees, (-1, -2), False, order=order, mode="grid-constant")
