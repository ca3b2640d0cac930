"""Decide the image's grid. Lengths are in bins, as seen at the axis; a ``size`` counts pixels."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...geometry import Fan, Geometry
from .frames import simulated_bins
from .plan import Point
from .survey import Survey
from .views import Views

MAX_SIZE = 8192
# By default an iterative method gets pixels so wide that about this many span the object.
ITERATIVE_SIZE = 256
ITERATIVE_FAN_SIZE = 128
SIZE_MULTIPLE = 8  # for three levels of wavelets
PIXEL_STEP = 1 / 8  # a fitted pixel's width is a round number
MARGIN = 1.03  # room around the object, as a factor
MARGIN_PIXELS = 2
SMALLEST_WIDTH = 4
# An outline is a little wider than its object. Up to this factor, the object still fits a grid.
OUTLINE_EXCESS = 1.1
# An object that overfills the detector gets a working grid this much wider, for its unseen part.
TRUNCATED_MARGIN = 1.4


class Grid(NamedTuple):
    """The side of the image in pixels, and the width of a pixel."""

    size: int
    pixel: float


def object_width(outline: np.ndarray, turn: float = 0) -> float:
    """The side of the square that holds the object, both in the user's frame and a turned one."""
    cos, sin = math.cos(math.radians(turn)), math.sin(math.radians(turn))
    turned = outline @ np.array([[cos, -sin], [sin, cos]])
    return float(max(2 * abs(outline).max(), 2 * abs(turned).max(), SMALLEST_WIDTH))


def least_width(survey: Survey) -> float:
    """The side of the smallest square about the axis whose shadows cover the object's.

    A short arc leaves a long outline, and this says how small the object may really be.
    """
    theta = np.deg2rad(survey.angles[survey.rows])
    return float(np.max(2 * survey.reach() / (abs(np.cos(theta)) + abs(np.sin(theta)))))


def default_size(method: str, views: Views) -> int:
    """About how many pixels a method gets across the object, at most."""
    if method == "fbp":
        return MAX_SIZE
    return ITERATIVE_FAN_SIZE if views.beam else ITERATIVE_SIZE


def size_for(width: float, pixel: float) -> int:
    """How many pixels hold an object of this width."""
    return SIZE_MULTIPLE * math.ceil((width / pixel + MARGIN_PIXELS) / SIZE_MULTIPLE)


def full_size(width: float) -> int:
    """The smallest round ``size`` for which :func:`choose_grid` keeps pixels one bin wide."""
    return SIZE_MULTIPLE * math.ceil(MARGIN * width / SIZE_MULTIPLE)


def choose_grid(
    size: int | None, pixel: float | None, width: float, least: float, bins: int, most: int
) -> Grid:
    """Complete a grid for an object from ``least`` to ``width`` wide, in about ``most`` pixels."""
    if size is None:
        pixel = pixel or math.ceil(width / most)
        return Grid(size_for(width, pixel), pixel)
    if pixel is not None:
        return Grid(size, pixel)
    fitted = PIXEL_STEP * math.ceil(MARGIN * width / size / PIXEL_STEP)
    is_simulated = bins in simulated_bins(size) and least < OUTLINE_EXCESS * size
    # Pixels a little narrower than a bin would only blur the data by resampling them.
    is_nearly_one = 0.5 < fitted < 1
    return Grid(size, 1 if is_simulated or is_nearly_one else fitted)


def working_geometry(
    method: str, survey: Survey, views: Views, grid: Grid, width: float, origin: Point
) -> Geometry:
    """The geometry for a method that takes any. In it, a pixel and a bin are one unit wide."""
    size = grid.size
    if survey.is_cut:
        width *= TRUNCATED_MARGIN
    pixels_across = width / grid.pixel
    if method != "fbp" and pixels_across > MARGIN * size:
        # An iterative method must explain all of the data, so its grid holds the whole object.
        size += 2 * math.ceil((pixels_across - size) / 2)
    if any(origin) and method in ("fbp", "tv"):
        size += 1  # centres the grid on the axis, so that no view is blurred by a shift
    if method in ("ista", "fista"):
        if views.beam and size % 2:
            raise InputError(f"{method} needs an even `size` for a fan beam")
        size += -size % SIZE_MULTIPLE
    if size > MAX_SIZE:
        raise InputError(
            f"the grid needs {size} pixels a side, over {MAX_SIZE}; raise `pixel_size`"
        )
    fan = Fan(views.beam.source_distance / grid.pixel, 0) if views.beam else None
    if survey.is_cut:
        bins = max(int(survey.field_of_view / grid.pixel), 1)
    else:
        # Air surrounds a whole shadow, so the detector can be as long as the grid needs.
        bins = Geometry(size, views.angles, fan=fan).bins
        is_between_bins = abs(survey.centre.bin % 1 - 0.5) < 0.25
        if is_between_bins and grid.pixel == 1 and not views.rebinned:
            bins += 1  # an even detector has its middle there too, so that no view is blurred
    return Geometry(size, views.angles, bins, fan=fan)
