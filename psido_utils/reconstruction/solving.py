"""Solve: apply a method to one slice. Methods are tuned for a maximum of 1, so it is scaled."""

import math
import threading
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from typing import Any, cast

import numpy as np

from .. import any_scan, methods, scans
from ..errors import InputError
from ..geometry import Geometry
from ..noise import tv_parameter
from ..radon import fbp
from ..solvers import fista, ista, sirt, tv
from ..weights import ANY_SCAN
from .guard import EXPLAINED, Assumptions, relax, strictest
from .model import Problem, pose
from .options import Options
from .plan import Grid, Views, choose_grid, choose_views
from .survey import Survey

# No view sees how a slab's matter is spread in depth, and TV slowly draws it to the middle. So TV
# stops early, and smooths less.
SLAB_ITERATIONS, SLAB_LAMBDA = 110, 0.5
# Without the bound u ≥ 0, TV alone must keep the air flat.
SIGNED_LAMBDA = 2
SIZE_MULTIPLE = 8  # for three levels of wavelets
INSERT, INSERT_LEVEL = "some parts are far denser than the rest", 0.6  # a share of the scale
Step = Callable[..., object]


@dataclass(frozen=True)
class Solution:
    """A slice's ``image``, and how it was found.

    ``problem`` is what the method saw, after division by ``scale``, and ``solved`` its output.
    ``again`` solves other data in the same way. ``notes`` say what was assumed, and ``lam`` is
    TV's if it came from the noise.
    """

    image: np.ndarray
    method: str
    problem: Problem
    solved: np.ndarray
    again: Callable[[Problem], np.ndarray]
    scale: float = 1.0
    notes: tuple[str, ...] = ()
    lam: float | None = None

    @cached_property
    def unexplained(self) -> float:
        """The share of the data that the image leaves unexplained, beyond their noise."""
        return self.problem.unexplained(self.solved)


class SliceSolver:
    """The plan for a scan, as a function from a slice to its image. Threads may share it."""

    together = 1  # the slices that `solve_all` prefers to get at once

    def __init__(self, survey: Survey, options: Options) -> None:
        self.options, self._lock = options, threading.Lock()
        self.name = methods.name_of(options.method or methods.DEFAULT_NETWORK)
        self.views: Views = choose_views(survey, options.keep)
        self.grid: Grid = choose_grid(survey, self.views, options)
        self._last_used: methods.Reconstructor | None = None
        self._height = survey.sinograms.height
        self._reconstructor = lru_cache(4)(self._reconstructor_for)
        self._any_scan = lru_cache(4)(self._any_scan_for)

    def solve_all(self, slices: Sequence[scans.Rays], step: Step) -> list[Solution]:
        """The solution for each slice."""
        return [self(rays, step) for rays in slices]

    def __call__(
        self, rays: scans.Rays, step: Step | None = None, used: np.ndarray | None = None
    ) -> Solution:
        """Solve from all of the views, or from the ``used`` ones. ``step`` hears of progress."""
        rays = self.views.select(rays)
        assumed = strictest(self.views, self.grid, rays, self._height)
        solution = self._solve(rays, assumed, step, used)
        if self.name in ("tv", "sirt", ANY_SCAN) and solution.unexplained > EXPLAINED:
            relaxed = relax(assumed, self.views, self.grid, rays)
            return solution if relaxed == assumed else self._solve(rays, relaxed, step, used)
        return solution

    def _solve(
        self, rays: scans.Rays, assumed: Assumptions, step: Step | None, used: np.ndarray | None
    ) -> Solution:
        views, grid, is_linear = self.views, self.grid, self.name == "fbp"
        if is_linear and used is None:  # each pixel is found alone
            whole = pose(views, grid, _shared_out(views, rays), 0)
        else:
            multiple = SIZE_MULTIPLE if self.name in ("ista", "fista") else 1
            whole = pose(views, grid, rays, assumed.width, multiple)

        scale, has_insert = (abs(whole.values).max() or 1, False) if is_linear else whole.scale()
        if self.options.upper:
            scale = min(scale, self.options.upper / grid.unit)
        whole = whole.divided(scale)
        problem = whole if used is None else whole.of_views(used)
        problem = problem.wary_of_edges() if has_insert else problem
        method, notes = self._method_for(problem, assumed, has_insert)
        apply = partial(self._apply, assumed, scale)

        def solve(problem: Problem, step: Step | None = None) -> np.ndarray:
            if not (problem.weights * problem.values).any():
                return np.zeros(problem.projector.image_shape, np.float32)
            if not (has_insert and methods.name_of(method) == ANY_SCAN):
                return apply(method, problem, step)
            # The network has seen nothing so dense. TV finds that part, and the network the rest.
            dense = np.maximum(apply("tv", problem, step) - INSERT_LEVEL, 0)
            rest = replace(problem, values=problem.values - problem.projector(dense))
            return dense + INSERT_LEVEL * apply(method, rest.divided(INSERT_LEVEL), step)

        solved = solve(problem, step)
        image = np.minimum(self.present(solved, scale), np.float32(self.options.upper or np.inf))
        is_tuned = method == "tv" and self.options.lam is None
        lam = self._lambda(problem, assumed) if is_tuned else None
        return Solution(image, methods.name_of(method), whole, solved, solve, scale, notes, lam)

    def _lambda(self, problem: Problem, assumed: Assumptions) -> float:
        lam = tv_parameter(problem.operator, problem.values, problem.sigma)
        lam *= SLAB_LAMBDA if self.grid.is_slab else 1
        return lam if assumed.nonnegative else SIGNED_LAMBDA * lam

    def present(self, solved: np.ndarray, scale: float) -> np.ndarray:
        """A method's output in the user's frame and units."""
        return self.grid.present(solved * np.float64(scale))

    def trust(self, solution: Solution) -> np.ndarray:
        """The map of :func:`.trust_map`, in the image's grid and units."""
        problem, again = solution.problem.centred(), solution.again
        if self.grid.is_slab:
            raise InputError("`trust` needs a square grid; leave out `thickness`")

        def solve(sinograms: np.ndarray) -> np.ndarray:
            return np.stack([again(replace(problem, values=values)) for values in sinograms])

        doubt = any_scan.trust_map(solve, problem.geometry, problem.values)
        return np.maximum(self.present(doubt, solution.scale), 0)

    def _method_for(
        self, problem: Problem, assumed: Assumptions, has_insert: bool
    ) -> tuple[methods.Method, tuple[str, ...]]:
        """The user's method; or else the network, unless it has not seen the like of this."""
        is_wide = assumed.width > max(self.views.cover, self.grid.size * self.grid.pixel)
        oddities = {
            "the object lies in a slab": self.grid.is_slab,
            "the object is wider than the detector": is_wide,
            "the contrast is negative in places": not assumed.nonnegative,
            INSERT: has_insert,
        }
        notes = tuple(text for text, holds in oddities.items() if holds)
        if self.name != ANY_SCAN:
            return self.options.method or self.name, notes
        mean_side = math.isqrt(problem.rows * problem.geometry.size)
        if not (reason := any_scan.outside_range(problem.geometry, problem.values, kept=mean_side)):
            return self.options.method or ANY_SCAN, notes
        outside = f"the scan is outside the range of {ANY_SCAN}: {reason}"
        if self.options.method:
            warnings.warn(f"{outside}; compare with `method='tv'`", stacklevel=2)
        return self.options.method or "tv", (outside,)

    def _apply(
        self,
        assumed: Assumptions,
        scale: float,
        method: methods.Method,
        problem: Problem,
        step: Step | None,
    ) -> np.ndarray:
        m = problem.values
        settings: dict[str, Any] = {"callback": step, **self.options.given("lam", "iterations")}
        if method == "fbp":
            return fbp(problem.projector, m)
        if method in ("ista", "fista"):
            return (ista if method == "ista" else fista)(problem.operator, m, **settings)
        if method == "sirt":
            return sirt(problem.operator, m, nonnegative=assumed.nonnegative, **settings)
        if method == "tv":
            highest = (self.options.upper or np.inf) / self.grid.unit / scale
            upper = np.full(problem.projector.image_shape, highest)
            if self.grid.is_slab:
                upper[[0, -1]] = 0
                settings = {"iterations": SLAB_ITERATIONS} | settings
            settings.setdefault("lam", self._lambda(problem, assumed))
            return tv(problem.operator, m, nonnegative=assumed.nonnegative, upper=upper, **settings)
        if self.name == ANY_SCAN:
            with self._lock:
                solver = self._any_scan(problem.geometry, tuple(problem.centres), assumed)
            data = m, problem.sigma, problem.operator.weights
            if not self.grid.is_slab:
                return solver(*data)
            return solver.in_slab(self._apply(assumed, scale, "tv", problem, step), *data)
        with self._lock:  # neither Keras nor a user's own code need be safe in threads
            return self._reconstructor(problem.geometry)(problem.centred().values.astype("f4"))

    def _reconstructor_for(self, geometry: Geometry) -> methods.Reconstructor:
        method, engine = self.options.method or ANY_SCAN, self.options.given("engine")
        self._last_used = methods.reconstructor(method, geometry, self.options.weights, **engine)
        return self._last_used

    def _any_scan_for(
        self, geometry: Geometry, centres: tuple[float, ...], assumed: Assumptions
    ) -> any_scan.Solver:
        network = cast(any_scan.Solver, self._reconstructor(geometry).solve).network
        return any_scan.Solver(network, geometry, centre=centres, nonnegative=assumed.nonnegative)

    @property
    def engine(self) -> str | None:
        """What has run the network, and where, if one has run."""
        used = self._last_used
        return f"the {used.engine} engine ({used.device})" if used and used.engine else None


def _shared_out(views: Views, rays: scans.Rays) -> scans.Rays:
    """For FBP on an offset full turn: count a line once, whether it was measured once or twice."""
    if not (views.offset_side and scans.is_truncated(rays.values)):
        return rays
    places = views.offset_side * (np.arange(views.bins) - views.centres[:, None])
    overlap = max(-places.min(), 1)
    shares = 1 + np.sin(np.pi / 2 * np.clip(places / overlap, -1, 1))
    return replace(rays, values=rays.values * shares)
