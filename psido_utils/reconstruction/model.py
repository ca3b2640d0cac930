"""The model of a slice: ``½ Σ w (A u - m)²``, on a grid that holds the whole object.

Each oddity of a scan is a weight or a part of ``A``, so the data need no editing.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
import scipy.fft
from scipy import ndimage

from .. import scans
from ..errors import InputError
from ..geometry import Fan, Geometry
from ..noise import typical
from ..radon import FourierRadon, covered_arc, ramp_filter, view_weights
from .plan import Grid, Views

# What is DENSE times above the BULK of the mass is an insert, and sets no scale.
DENSE, BULK = 6, 0.7
# Pixels miss a line integral by about this share of the shadow's second difference.
EDGE_ERROR = 0.06
# FBP inflates the weights of a short arc, and its peak overshoots by this power of 180° / arc.
OVERSHOOT_EXPONENT = 0.3


@lru_cache(maxsize=6)
def _operator(geometry: Geometry, centres: tuple[float, ...], rows: int) -> FourierRadon:
    return FourierRadon(geometry, centre=centres, rows=rows)


@dataclass(frozen=True)
class Problem:
    """``A``, ``m`` and ``w`` for one slice, and the noise in a ray of weight 1.

    The image is ``rows`` × ``geometry.size``. The axis is at ``centres``, a bin for each view.
    """

    geometry: Geometry
    centres: np.ndarray
    rows: int
    values: np.ndarray
    weights: np.ndarray
    sigma: float

    @property
    def projector(self) -> FourierRadon:
        """``A`` without the weights. Slices share it."""
        return _operator(self.geometry, tuple(self.centres), self.rows)

    @cached_property
    def operator(self) -> FourierRadon:
        """``A`` with the weights."""
        is_plain = np.all(self.weights == 1)
        return self.projector if is_plain else self.projector.weighted(self.weights)

    def divided(self, scale: float) -> Problem:
        """The problem whose image is this one's over ``scale``."""
        return replace(self, values=(self.values / scale).astype("f4"), sigma=self.sigma / scale)

    def of_views(self, chosen: np.ndarray | slice) -> Problem:
        """The problem with only some of the views."""
        geometry = replace(self.geometry, angles=tuple(np.array(self.geometry.angles)[chosen]))
        parts = {name: getattr(self, name)[chosen] for name in ("centres", "values", "weights")}
        return replace(self, geometry=geometry, **parts)

    def centred(self) -> Problem:
        """Resampled so that the axis is in the middle, for code that knows only a geometry."""
        middle = np.full_like(self.centres, (self.geometry.bins - 1) / 2)
        if np.array_equal(middle, self.centres):
            return self
        values, weights = (
            scans.resample_detector(x, self.centres) for x in (self.values, self.weights - 1)
        )
        return replace(self, centres=middle, values=values, weights=(1 + weights).clip(0).round(6))

    def residual(self, image: np.ndarray) -> np.ndarray:
        """``√w (m - A u)``, in which the noise is even."""
        return np.sqrt(self.weights) * (self.values - self.projector(image))

    def errors(self, image: np.ndarray) -> tuple[float, float]:
        """The sizes of an image's residual and of the noise, as shares of the data's."""
        measured = (self.weights > 0) & self.values.any(axis=0)  # and not the padding
        size = math.sqrt(np.mean((self.weights * self.values**2)[measured]))
        return math.sqrt(np.mean(self.residual(image)[measured] ** 2)) / size, self.sigma / size

    def unexplained(self, image: np.ndarray) -> float:
        """The share of the data that an image leaves unexplained, beyond their noise.

        A wrong assumption leaves a smooth residual. Blurring keeps that, and removes most of the
        noise and of the error that pixels make at an edge.
        """
        blurred = ndimage.gaussian_filter(self.residual(image), 1)
        noise = self.sigma**2 * np.mean(self.weights > 0) / (4 * np.pi)
        size = np.mean(self.weights * self.values**2, dtype=float)
        return math.sqrt(max(np.mean(blurred**2, dtype=float) - noise, 0) / size) if size else 0.0

    def scale(self) -> tuple[float, bool]:
        """Roughly the image's maximum, from a blurred FBP; and whether an insert far exceeds it."""
        if not (unit := abs(self.values).max()):
            return 1.0, False
        angles, period = self.geometry.angles, 360 if self.geometry.fan else 180
        filtered = ramp_filter(self.values / unit) * view_weights(angles, period)[:, None]
        image = self.projector.adjoint(filtered) / self.geometry.pixel_size**2
        arc = covered_arc(angles)
        image = ndimage.gaussian_filter(image, 1)
        image *= unit * ((arc.span + arc.step) / 180) ** OVERSHOOT_EXPONENT
        # The level down to which the brightest pixels hold most of the mass that the views show.
        levels = np.sort(abs(image), axis=None)[::-1]
        mass = abs(self.values).sum(axis=1).min() / self.geometry.pixel_size**2
        index = np.searchsorted(np.cumsum(levels, dtype=float), BULK * mass)
        # FBP loses the mean of an object that is wider than the detector, so that is a floor.
        mean = mass * self.geometry.pixel_size / self.rows / self.weights.any(axis=0).sum()
        peak, most = float(levels[0]), DENSE * float(max(levels[min(index, levels.size - 1)], mean))
        return (most, True) if peak > most > 0 else (peak, False)

    def wary_of_edges(self) -> Problem:
        """With less weight where a shadow bends sharply, since no pixels can draw that edge."""
        bends = ndimage.maximum_filter1d(abs(np.diff(self.values, 2, prepend=0, append=0)), 3)
        sigma = max(self.sigma, EDGE_ERROR * typical(bends, self.values)) or 1
        return replace(self, weights=self.weights / (1 + (EDGE_ERROR * bends / sigma) ** 2))


def pose(views: Views, grid: Grid, rays: scans.Rays, width: float, multiple: int = 1) -> Problem:
    """The problem on the user's grid, or on a wider one that holds ``width`` bins.

    Its side is a ``multiple`` of that many pixels. Bins are merged only to match wide pixels.
    """
    side = grid.size
    if (margin := math.ceil((width / grid.pixel - side) / 2 - 1e-6)) > 0:
        fast = scipy.fft.next_fast_len(side + 2 * margin, real=True)
        side = fast + (fast - side) % 2
    side += -side % multiple
    if views.fan:  # the source must stay outside the grid
        room = math.sqrt(2) * views.fan.source_distance / grid.pixel
        side -= math.lcm(2, multiple) * max(math.ceil((side - room + 1) / math.lcm(2, multiple)), 0)
        if side < grid.size:
            raise InputError("the fan's source lies inside the image; give a smaller `size`")
        if (side - grid.size) % 2:
            raise InputError("wavelets need an even `size` for a fan beam")
    # Moving the image is the same as moving the axis along a sinusoid.
    uneven = (side - grid.size) % 2 * grid.pixel / 2
    x, y, theta = grid.origin[0] + uneven, grid.origin[1] - uneven, np.deg2rad(views.angles)
    centres = views.centres + x * np.cos(theta) + y * np.sin(theta)

    # Past the detector's ends lies air, or else matter that was not measured and gets no weight.
    # That fades out, so that FBP has no bright rim.
    merged, is_cut = max(int(grid.pixel + 1e-6), 1), scans.is_truncated(rays.values)
    reach = (views.cover if is_cut else min(side * grid.pixel, views.cover)) / math.sqrt(2)
    before = max(math.ceil(reach - centres.min()), 0)
    after = max(math.ceil(reach + centres.max() + 1 - views.bins), 0)
    padding = (0, 0), (before, after + -(before + views.bins + after) % merged)
    values = np.pad(rays.values, padding, "linear_ramp" if is_cut else "constant")
    weights = np.pad(
        rays.weights, padding, constant_values=float(width <= views.cover and not is_cut)
    )
    if merged > 1:
        groups = len(values), -1, merged
        shares = weights.reshape(groups) + 1e-9
        values = np.average(values.reshape(groups), axis=2, weights=shares) / merged
        weights = weights.reshape(groups).mean(axis=2)

    fan = views.fan and Fan(views.fan.source_distance / merged, 0)
    geometry = Geometry(side, views.angles, values.shape[1], grid.pixel / merged, fan)
    centres = (centres + before + 0.5) / merged - 0.5
    rows = grid.rows + 2 if grid.is_slab else side  # with the vacuum above and below
    return Problem(geometry, centres, rows, values, weights.astype("f4"), rays.sigma / merged**1.5)
