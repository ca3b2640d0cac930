"""Which method, with no truth? The one that best predicts views that it was not given."""

import math
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..files import replacing
from ..methods import Method, name_of
from ..radon import ramp_filter
from ..radon.backprojection import along_arc
from .options import Options
from .pipeline import plan
from .plan import Views
from .report import as_text, describe_plan
from .solving import SliceSolver, Solution
from .trained import trained_network

METHODS = ("fbp", "sirt", "tv", "psidonet-a")
# The shares of the views that are held out: at each end of an arc, and in between.
OUTER, INNER = 0.065, 0.05
FEWEST_VIEWS = 12


@dataclass(frozen=True)
class Comparison:
    """Methods on one slice, the best first. Printed, it is the ranking.

    Attributes
    ----------
    errors
        For each method, the relative error with which it predicts the held-out views.
    images
        Its image from all of the views.
    noise
        The error that the noise in those views would give even the true image.
    held_out
        Their angles, in degrees.
    slice_index
        The slice: by default, the one with the most matter.
    """

    errors: dict[str, float]
    images: dict[str, np.ndarray]
    noise: float
    held_out: np.ndarray
    slice_index: int

    @property
    def best(self) -> str:
        """The label of the method that predicts best."""
        return next(iter(self.errors))

    def __str__(self) -> str:
        width = max(map(len, self.errors)) + 2
        rows = (f"  {label:<{width}}{error:.2%}" for label, error in self.errors.items())
        views = f"{len(self.held_out)} held-out views of slice {self.slice_index}"
        return "\n".join([f"error in predicting {views} (noise {self.noise:.2%}):", *rows])


def compare(
    scan: Any,
    angles: Any = None,
    methods: Iterable[Method] | Mapping[str, Method] = METHODS,
    **options: Any,
) -> Comparison:
    """Rank methods by how well they predict views that they were not given.

    The residual cannot rank them, since it rewards fitting the noise. The outermost views say the
    most, because they are the nearest to the missing wedge.

    Parameters
    ----------
    scan, angles, **options
        As for :func:`reconstruct`. ``report`` draws the images side by side.
    methods
        Names or functions ``f(sinograms, geometry)``, or a mapping from a label to each.
    """
    for name in options.keys() & {"method", "out", "trust", "shifts", "lam", "iterations", "upper"}:
        raise InputError(f"compare takes no `{name}`")
    asked = Options.named(options)
    named = methods if isinstance(methods, Mapping) else {name_of(one): one for one in methods}
    errors, images = {}, {}
    with ExitStack() as files:
        sheet = asked.report and files.enter_context(replacing(asked.report))
        survey, solver = plan(scan, angles, asked, files)
        if asked.progress:
            print(as_text(describe_plan(survey, solver)), flush=True)
        index = survey.heaviest if asked.slice_index is None else asked.slice_index
        rays, is_held = survey.rays(index), held_out(solver.views)
        if not rays.values.any():
            raise InputError(f"slice {index} is empty, so it cannot rank the methods")
        for label, method in named.items():
            own = replace(asked, method=method, weights=None, engine=None)
            if trained_network(asked if method == asked.method else own):
                raise InputError(f"{label} needs all of its views, so none can be held out")
            one = solver if method == asked.method else SliceSolver(survey, own)
            images[label], partial = one(rays).image, one(rays, used=~is_held)
            errors[label], noise = prediction_error(partial, is_held)
        ranked = dict(sorted(errors.items(), key=lambda item: item[1]))
        in_order = {label: images[label] for label in ranked}
        result = Comparison(ranked, in_order, noise, solver.views.angles[is_held], index)
        if sheet:
            from .sheet import draw_comparison  # matplotlib is slow to import

            draw_comparison(result.images, result.errors).savefig(sheet)
    return result


def prediction_error(solution: Solution, is_held: np.ndarray) -> tuple[float, float]:
    """The residual in the held-out views, and their noise, as shares of their data.

    All are measured through the ramp filter, which weighs each frequency as the image does.
    """
    problem = solution.problem.of_views(is_held)
    is_measured = (problem.weights > 0) & problem.values.any(axis=0)  # and not the padding
    data = np.sqrt(problem.weights) * problem.values
    residual = problem.residual(solution.solved) * is_measured
    size, left = (math.sqrt(np.vdot(views, ramp_filter(views))) for views in (data, residual))
    return left / size, problem.sigma * math.sqrt(is_measured.sum() / 4) / size


def held_out(views: Views) -> np.ndarray:
    """Which views to hold out: some at both ends of an arc, and a few spread between them."""
    count, period = len(views.angles), 360 if views.fan else 180
    if count < FEWEST_VIEWS:
        raise InputError(f"comparing needs at least {FEWEST_VIEWS} views, to hold some out")
    order = np.argsort(along_arc(views.angles, period))
    outer = max(round(OUTER * count), 1)
    inner = np.linspace(outer, count - 1 - outer, round(INNER * count) + 2)[1:-1].astype(int)
    return np.isin(np.arange(count), order[[*range(-outer, outer), *inner]])
