"""Plan: the views to use, and the image's grid. Lengths are in bins, as seen at the axis."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import ndimage

from .. import scans
from ..errors import InputError
from ..geometry import Fan
from ..radon import covered_arc
from . import frames
from .options import Options
from .survey import Survey

# The largest image's side. FBP needs little memory beside the image itself.
MAX_SIZE, MAX_FBP_SIZE = 4096, 8192
# A shadow is a little wider than its object, by the blur that finds it.
SHADOW_SLACK = 2
ROUNDING = 1e-4  # degrees


@dataclass(frozen=True)
class Views:
    """The views that a method sees.

    Attributes
    ----------
    angles, centres
        For each view, its angle in degrees and the bin of the axis.
    bins, fan
        Their detector, and their beam.
    rows
        The rows of the scan that hold them.
    rebinned
        The scan's own views, if these are parallel views made from its fan.
    """

    angles: np.ndarray
    centres: np.ndarray
    bins: int
    fan: Fan | None
    rows: Any = ...
    rebinned: Views | None = None

    @property
    def cover(self) -> int:
        """The width about the axis that holds the whole detector."""
        return self.bins + 2 * round(abs(np.median(self.centres) - (self.bins - 1) / 2))

    @property
    def offset_side(self) -> int:
        """On a full turn about an axis off the middle, 1 if the axis is to the left, or -1."""
        is_offset = covered_arc(self.angles, 360).is_closed and self.cover > self.bins + 2
        return int(np.sign(self.bins / 2 - np.median(self.centres))) if is_offset else 0

    def kept(self, keep: Any) -> Views:
        """Only the views in ``(START, STOP)``, if that is given."""
        rows = ... if keep is None else scans.select_views(self.angles, *keep)
        return replace(self, angles=self.angles[rows], centres=self.centres[rows], rows=rows)

    def pick(self, sinogram: np.ndarray) -> np.ndarray:
        """From the scan's ``[view, bin]`` to these views."""
        if (own := self.rebinned) and own.fan:
            rebin = partial(scans.fan_to_parallel, centre=float(own.centres[0]))
            return rebin(sinogram, own.angles, own.fan, self.angles)
        return sinogram[self.rows]

    def select(self, rays: scans.Rays) -> scans.Rays:
        """:meth:`pick` for the values and for their weights."""
        # Beyond the detector, rebinning takes air. So the weight there is 1, and not 0.
        return replace(rays, values=self.pick(rays.values), weights=1 + self.pick(rays.weights - 1))

    def shadow_width(self, sinogram: np.ndarray, turn: float = 0) -> float:
        """The side of the smallest square about the axis whose shadows hold these views'."""
        first, last = scans.shadow(sinogram)
        reach = np.maximum(self.centres - first, last - self.centres) - SHADOW_SLACK
        if self.fan:
            reach = reach / np.hypot(1, reach / self.fan.source_distance)
        theta = np.deg2rad(self.angles - turn)
        # The same blur gives each view its neighbours' shadows.
        of_square = ndimage.maximum_filter1d(abs(np.cos(theta)) + abs(np.sin(theta)), 3)
        return float(np.percentile(2 * reach / of_square, 95))


@dataclass(frozen=True)
class Grid:
    """The user's image.

    Attributes
    ----------
    size, rows
        Its columns, and its rows: fewer in a slab.
    pixel
        The width of a pixel.
    origin
        Its middle ``(x, y)``, seen from the axis.
    unit
        The user's unit of length: a fan's magnification, or one of ODL's cells.
    library
        The library in whose frame it lies, if any.
    """

    size: int
    rows: int
    pixel: float
    origin: tuple[float, float] = (0, 0)
    unit: float = 1.0
    library: str | None = None

    @property
    def shape(self) -> tuple[int, int]:
        """That of the image that is returned."""
        return (self.size, self.rows) if self.library == "odl" else (self.rows, self.size)

    @property
    def is_slab(self) -> bool:
        """Whether the user gave a thickness that leaves out some rows."""
        return self.rows < self.size

    def present(self, solved: np.ndarray) -> np.ndarray:
        """The middle of a method's image, in the user's frame and units."""
        top, left = (solved.shape[0] - self.rows) // 2, (solved.shape[1] - self.size) // 2
        image = solved[top : top + self.rows, left : left + self.size] * self.unit
        return (np.rot90(image, -1) if self.library == "odl" else image).astype(np.float32)


def choose_views(survey: Survey, keep: Any, needs_parallel: bool = False) -> Views:
    """The scan's own views. A fan is rebinned only for ``keep``, or for a method that needs it."""
    angles, bins = survey.sinograms.angles, survey.sinograms.bins
    own = Views(angles, survey.centre.bin + survey.shifts, bins, survey.fan)
    if survey.fan and (keep is not None or needs_parallel):
        first, last = scans.shadow(survey.mean)
        radius = max(survey.centre.bin - first.min(), last.max() - survey.centre.bin)
        angles = scans.complete_views(angles, survey.fan, radius)
        angles = angles if keep is None else angles[scans.select_views(angles, *keep)]
        return Views(angles, np.full(len(angles), (own.cover - 1) / 2), own.cover, None, ..., own)
    return own.kept(keep)


def check_size(bins: int, options: Options) -> None:
    """Refuse a grid that is too large, before the scan is read."""
    side = max(options.size or 0, math.ceil(bins / (options.pixel_size or math.inf)))
    side, most = side or bins, MAX_FBP_SIZE if options.method == "fbp" else MAX_SIZE
    if side > most:
        raise InputError(f"the grid needs {side} pixels a side, over {most}; raise `pixel_size`")


def choose_grid(
    survey: Survey, views: Views, options: Options, size: int | None = None, turn: float = 0
) -> Grid:
    """Pixels of one bin that cover the detector, unless the user or a network's ``size`` says."""
    scan, library = survey.sinograms, survey.library
    asked = size or options.size, options.pixel_size
    frame = frames.library_frame(library, len(scan.angles), scan.bins, *asked)
    unit = scan.scan.fan.magnification if scan.scan.fan else frame.unit
    size, pixel = frame.size, frame.pixel and frame.pixel * unit
    if size and not pixel:
        # A simulated detector is as long as its image's diagonal, and its pixels are one bin wide.
        is_simulated = views.bins <= math.sqrt(2) * size + 5
        fits = is_simulated and views.shadow_width(views.pick(survey.mean), turn) <= size
        pixel = 1 if fits else max(views.cover / size, 1)
    pixel = pixel or 1
    if not size:
        size = max(math.ceil(views.cover / pixel - ROUNDING), 2)
        size += size % 2 if views.fan and options.method in ("ista", "fista") else 0

    rows = size
    if options.thickness:  # an even margin keeps the pixels where a square's would be
        rows -= 2 * max(math.floor((size - max(options.thickness * unit / pixel, 2)) / 2), 0)
    if survey.fan:
        library = None
    elif asked[0] and not library:
        place = scan.bins, scan.is_transposed, survey.centre.bin, size, pixel
        library = "skimage" if frames.looks_like_skimage(*place) else None
    return Grid(size, rows, pixel, frames.image_origin(library, size, pixel), unit, library)


def first_view(views: np.ndarray, users: np.ndarray, period: float = 360) -> float:
    """Where the arc of ``views`` starts, counted as the ``users`` angles are: -70°, not 290°."""
    arc, least = covered_arc(views, period), users.min()
    if arc.is_closed:
        return float(least)
    return float(round(least + (arc.start - least + ROUNDING) % period - ROUNDING, 4) + 0)
