"""Fit a scan to a network that serves only the views and the size that it was trained for."""

import math
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from .. import methods, scans
from ..any_scan.frame import turned
from ..errors import InputError
from ..geometry import Geometry
from ..radon import covered_arc
from ..weights import ANY_SCAN
from .model import Problem
from .options import Options
from .plan import ROUNDING, choose_grid, choose_views, first_view
from .solving import INSERT, SIZE_MULTIPLE, SliceSolver, Solution, Step
from .survey import Survey

# We suggest training on views at least this far apart; closer ones are interpolated.
FINEST_TRAINING_STEP = 1


class Trained(NamedTuple):
    """The geometry that a network was trained for, and the network, which may still be loading."""

    geometry: Geometry
    network: Future[methods.Reconstructor]


def trained_network(options: Options) -> Trained | None:
    """The chosen method, if it serves only one geometry."""
    method: Any = options.method
    geometry = getattr(method, "geometry", None) if methods.is_network(method) else None
    if method in methods.NETWORKS and method != ANY_SCAN:
        geometry = methods.trained_geometry(method, options.weights)
    if geometry is None:
        return None
    load = methods.reconstructor, method, geometry, options.weights
    return Trained(geometry, ThreadPoolExecutor(1).submit(*load, **options.given("engine")))


class TrainedSolver(SliceSolver):
    """Resamples each slice to the network's bins and views, in a frame turned by ``turn``."""

    together = 32

    def __init__(self, survey: Survey, options: Options, trained: Trained) -> None:
        super().__init__(survey, options)
        self.views = views = choose_views(survey, options.keep, needs_parallel=True)
        self.trained, size = trained, trained.geometry.size
        if len(views.angles) < 2:
            raise InputError(
                f"{self.name} needs parallel views of the whole object; use `method='tv'`"
            )
        turn = scans.fit_arc(views.angles, trained.geometry.angles)
        if turn is None or options.size not in (None, size):
            given = views.angles, survey.sinograms.angles, options.size
            raise InputError(_refusal(self.name, trained.geometry, *given))
        self.turn, self.grid = turn, choose_grid(survey, views, options, size, turn)
        mean = views.pick(survey.mean)
        if scans.is_truncated(mean) or views.shadow_width(mean, turn) > size * self.grid.pixel:
            raise InputError(
                f"{self.name} needs the whole object on the detector and on its grid; raise "
                "`pixel_size` or use `method='tv'`"
            )

    def solve_all(self, slices: Sequence[scans.Rays], step: Step) -> list[Solution]:
        problems = [self._pose(self.views.select(rays)) for rays in slices]
        scales, inserts = zip(*(problem.scale() for problem in problems), strict=True)
        problems = list(map(Problem.divided, problems, scales))
        return list(map(self._solution, problems, self._run(problems), scales, inserts))

    def _solution(self, problem: Problem, u: np.ndarray, scale: float, insert: bool) -> Solution:
        notes = (INSERT,) if insert else ()
        return Solution(self.present(u, scale), self.name, problem, u, self._again, scale, notes)

    def _pose(self, rays: scans.Rays) -> Problem:
        views, grid, trained = self.views, self.grid, self.trained.geometry
        theta, width = np.deg2rad(views.angles), grid.pixel / trained.pixel_size
        centres = views.centres + grid.origin[0] * np.cos(theta) + grid.origin[1] * np.sin(theta)
        values = scans.resample_detector(rays.values, centres, width, trained.bins) / width
        values = scans.resample_views(values, views.angles, np.add(trained.angles, self.turn))
        middle = np.full(len(values), (trained.bins - 1) / 2)
        sigma = rays.sigma / width**1.5
        return Problem(trained, middle, trained.size, values, np.ones(values.shape), sigma)

    def _run(self, problems: list[Problem]) -> np.ndarray:
        sinograms = np.array([problem.values for problem in problems], np.float32)
        with self._lock:  # Keras need not be safe in threads
            self._last_used = self.trained.network.result()
            images = self._last_used(sinograms)
        return images * sinograms.any(axis=(1, 2), keepdims=True)  # a bias draws on a blank slice

    def _again(self, problem: Problem) -> np.ndarray:
        return self._run([problem])[0]

    def present(self, solved: np.ndarray, scale: float) -> np.ndarray:
        return super().present(turned(solved, self.turn, order=3), scale)


def _refusal(
    method: str, trained: Geometry, views: np.ndarray, users: np.ndarray, size: int | None
) -> str:
    """Why a network does not fit, and what would work."""
    size = size or trained.size
    advice = [f"use `method='{ANY_SCAN}'` or `method='tv'`"]
    if size == trained.size and (keep := _views_to_keep(trained, views, users)):
        advice.append(f"`keep='{keep}'`")
    if angles := _views_to_train(views, users):
        side = SIZE_MULTIPLE * math.ceil(size / SIZE_MULTIPLE)
        advice.append(
            f"run `psido train --method {method} --preset cpu --out my-run --angles {angles} "
            f"--size {side}` and pass `weights='my-run'` `size={side}`"
        )
    return (
        f"{method} was trained for {len(trained.angles)} parallel views over "
        f"{covered_arc(trained.angles).span:.4g}° at size {trained.size}, not {len(views)} over "
        f"{covered_arc(views).span:.4g}° at size {size}; {', or '.join(advice)}"
    )


def _views_to_keep(trained: Geometry, views: np.ndarray, users: np.ndarray) -> str | None:
    """``START:STOP`` of a part of the views that the network fits, if there is one."""
    known = covered_arc(trained.angles)
    first, length = first_view(views, users), known.span + known.step
    kept = views[(views - first + ROUNDING) % 360 < length]
    fits = scans.fit_arc(kept, trained.angles) is not None
    return f"{first:g}:{first + length:g}" if fits else None


def _views_to_train(views: np.ndarray, users: np.ndarray) -> str | None:
    """``START:STOP:STEP`` of even views for which a new network would fit, if there are any."""
    arc = covered_arc(views)
    steps = max(round(arc.span / max(arc.step, FINEST_TRAINING_STEP)), 1)
    step = arc.span / steps
    start = first_view(views, users, 180)
    text = f"{start:.6g}:{start + arc.span + step / 2:.6g}:{step:.6g}"
    return text if scans.fit_arc(views, scans.parse_angles(text)) is not None else None
