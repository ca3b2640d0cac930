"""One guard: the image must explain the data. If it does not, an assumption has to go."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .. import scans
from ..noise import tv_parameter
from ..radon import covered_arc
from ..solvers import tv
from .model import Problem, pose
from .plan import Grid, Views

# An object that overfills the detector gets a grid this much wider. On a limited arc it may be a
# slab, which needs more; and at most the last factor, if its thickness is known.
WIDER, WIDER_ON_AN_ARC, WIDEST_SLAB = 1.6, 2, 4
# An image explains the data if it misses them, beyond their noise, by less than this share.
EXPLAINED = 0.008
# An assumption is at fault if dropping it divides that share by this.
IMPROVEMENT = 3
# That is tried on a copy of the scan with about this many pixels a side, and as many views.
TRIAL_SIZE, TRIAL_ITERATIONS = 40, 150
# Enough freedom fits any faults, so each trial must also predict one in this many of those views.
HELD_OUT = 4
# An axis is wrong if moving it by this share of the detector leaves this share of the residual.
AXIS_MOVE, AXIS_GAIN = 0.012, 0.9


class Assumptions(NamedTuple):
    """What we take the object to be: within a ``width`` of bins, and perhaps ``nonnegative``."""

    width: float
    nonnegative: bool = True


def strictest(views: Views, grid: Grid, rays: scans.Rays, height: float) -> Assumptions:
    """Non-negative, and as narrow as the shadows allow: the user's grid, the detector, or more."""
    # On a full turn, opposite views see what runs off the near end of an offset detector.
    far_ends = {0: (0, -1), 1: (-1,), -1: (0,)}[views.offset_side]
    if scans.is_truncated(rays.values, far_ends, height):
        return Assumptions(_widest(views, grid))
    own = grid.size * grid.pixel
    is_inside = views.shadow_width(rays.values) <= own
    return Assumptions(own if is_inside else max(own, views.cover))


def _widest(views: Views, grid: Grid) -> float:
    if not grid.is_slab:
        return views.cover * (WIDER if covered_arc(views.angles).is_closed else WIDER_ON_AN_ARC)
    theta = np.deg2rad(views.angles)
    # The rays of a tilted view cross a slab far from the axis.
    lengths = (views.cover + grid.rows * grid.pixel * abs(np.sin(theta))) / abs(np.cos(theta))
    return min(lengths.max(), WIDEST_SLAB * views.cover)


def relax(strict: Assumptions, views: Views, grid: Grid, rays: scans.Rays) -> Assumptions:
    """Drop what is at fault. If nothing is, as with beam hardening, the assumptions stand."""
    pixel = max(grid.pixel, views.cover // TRIAL_SIZE)
    size, rows = (math.ceil(n * grid.pixel / pixel) + 4 for n in (grid.size, grid.rows))
    some = np.argsort(views.angles)[:: max(len(views.angles) // TRIAL_SIZE, 1)]
    # These are the views of a blurred object, which wide pixels can draw.
    rays = replace(rays, values=ndimage.gaussian_filter1d(rays.values, 0.7 * pixel, mode="nearest"))

    def unexplained(assumed: Assumptions) -> float:
        problem = pose(views, Grid(size, rows, pixel), rays, assumed.width).of_views(some)
        problem = problem.divided(problem.scale()[0])
        seen = problem.of_views(np.arange(len(some)) % HELD_OUT != HELD_OUT // 2)
        A, m = seen.operator, seen.values
        settings: dict = {"iterations": TRIAL_ITERATIONS, "nonnegative": assumed.nonnegative}
        return problem.unexplained(tv(A, m, lam=tv_parameter(A, m, problem.sigma / 2), **settings))

    if (told := unexplained(strict)) < EXPLAINED:
        return strict
    wider = strict._replace(width=max(_widest(views, grid), strict.width))
    others = (one for one in (wider, strict._replace(nonnegative=False)) if one != strict)
    return next((one for one in others if IMPROVEMENT * unexplained(one) < told), strict)


def prefers_another_axis(problem: Problem) -> bool:
    """Whether TV fits the data better with the axis moved to one side."""
    left = []
    for move in AXIS_MOVE * problem.geometry.bins * np.array([0, -1, 1]):
        moved = replace(problem, centres=problem.centres + move)
        A, m = moved.operator, moved.values
        left.append(moved.errors(tv(A, m, lam=tv_parameter(A, m, moved.sigma)))[0])
    return min(left) < AXIS_GAIN * left[0]
