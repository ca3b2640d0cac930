"""Weights that were trained for one kind of object. The package that they name knows the rest."""

import importlib
from dataclasses import replace

import numpy as np

from .. import scans
from ..errors import InputError
from ..noise import estimate_noise
from .model import Problem
from .options import Options
from .plan import Grid, choose_views
from .solving import SliceSolver, Solution, Step
from .survey import Survey


class AssumedSolver(SliceSolver):
    """A slice's image by that package's ``Assumed``. ``keep`` picks a fan's own views."""

    def __init__(self, survey: Survey, options: Options) -> None:
        super().__init__(survey, replace(options, keep=None))
        try:
            assumed = importlib.import_module(f"psido_utils.{options.assumed_object}").Assumed
        except (ImportError, AttributeError) as error:
            raise InputError(f"these `weights` assume an unknown object: {error}") from error
        self.own = assumed(options.weights, options.size, options.pixel_size)
        self.grid = Grid(self.own.size, self.own.size, self.own.pixel_size)
        self.views = choose_views(survey, None).kept(options.keep)

    def __call__(
        self, rays: scans.Rays, step: Step | None = None, used: np.ndarray | None = None
    ) -> Solution:
        views = self.views
        if used is not None:
            raise InputError("these `weights` need all of their views, so none can be held out")
        scan = views.pick(rays.values), views.angles, views.fan, views.centres[0]
        geometry, data = self.own.prepare(*scan)
        middle, weights = np.full(len(data), (geometry.bins - 1) / 2), np.ones(data.shape)
        problem = Problem(geometry, middle, geometry.size, data, weights, estimate_noise(data))

        def solve(problem: Problem) -> np.ndarray:
            return self.own.solve(problem.geometry, problem.values)

        solved, notes = solve(problem), (f"assuming {self.own.description}",)
        return Solution(self.present(solved, 1), self.name, problem, solved, solve, notes=notes)

    def present(self, solved: np.ndarray, scale: float) -> np.ndarray:
        return self.own.present(solved).astype(np.float32)
