"""Decide whether a network fits a scan. Angles are in degrees."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ... import methods, scans
from ...any_scan import outside_range
from ...errors import InputError
from ...files import PathLike
from ...geometry import Geometry
from ...radon.backprojection import covered_arc
from ...weights import ANY_SCAN
from .grid import SIZE_MULTIPLE, object_width
from .plan import Plan
from .survey import Survey
from .views import ROUNDING, first_view, parallel_views

GRID_NETWORK = "psidonet-x"
"""Where this network fits a scan, ΨDONet-A takes its grid, so that their images can be compared."""
# A network's grid may be this much narrower than the outline, which exceeds the object.
WIDEST_OUTLINE = 1.15
# We suggest training on views at least this far apart; closer ones are interpolated.
FINEST_TRAINING_STEP = 1


class Fit(NamedTuple):
    """The geometry that a network was trained for, and the turn that lays it on the scan's."""

    trained: Geometry
    turn: float


class Misfit(InputError):
    """The network was trained for another kind of scan."""


def is_tied_to_geometry(method: str) -> bool:
    """Whether a method is a network that serves only the geometry that it was trained for."""
    return method in methods.NETWORKS and method != ANY_SCAN


def fit_views(
    method: str, weights: PathLike | None, views: np.ndarray, users: np.ndarray, size: int | None
) -> Fit:
    """Lay a network's views on these parallel ``views``, or raise :class:`Misfit`.

    Advice counts angles as the ``users`` angles do.
    """
    trained = methods.trained_geometry(method, weights)
    if len(views) < 2:
        raise _needs_whole_shadow(method)
    turn = scans.fit_arc(views, trained.angles)
    if turn is None or size not in (None, trained.size):
        raise Misfit(_refusal(method, trained, views, users, size))
    return Fit(trained, turn)


def fit_network(
    method: str,
    weights: PathLike | None,
    survey: Survey,
    keep: tuple[float, float] | None,
    outline: np.ndarray,
    size: int | None,
    pixel: float | None,
) -> Fit:
    """As :func:`fit_views`, and the object must fit on the network's grid. Lengths are in bins."""
    if survey.is_cut:
        raise _needs_whole_shadow(method)
    fit = fit_views(method, weights, parallel_views(survey, keep).angles, survey.angles, size)
    if pixel and object_width(outline, fit.turn) > WIDEST_OUTLINE * fit.trained.size * pixel:
        raise Misfit(
            f"{method} needs the whole object on its grid; raise `pixel_size` or use `method='tv'`"
        )
    return fit


def outside_any_scan(survey: Survey, plan: Plan) -> str | None:
    """Why ΨDONet-A has not seen the like of this scan, if it has not."""
    if survey.is_cut:
        return "its object is wider than the detector"
    sinograms = survey.sinograms
    return outside_range(plan.geometry, plan.data(sinograms[sinograms.heaviest]), kept=plan.size)


def _needs_whole_shadow(method: str) -> Misfit:
    return Misfit(f"{method} needs the object's whole shadow in parallel views; use `method='tv'`")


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
    start = users.min() + (arc.start - users.min() + ROUNDING) % 180 - ROUNDING
    if arc.is_closed:
        start = users.min()
    start = round(start, 6) + 0
    text = f"{start:.6g}:{start + arc.span + step / 2:.6g}:{step:.6g}"
    return text if scans.fit_arc(views, scans.parse_angles(text)) is not None else None
