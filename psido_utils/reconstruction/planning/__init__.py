"""The choices that fit a scan to a method, one module for each.

``survey`` looks at the scan, and ``centre`` settles its axis. Then come ``views``, ``method`` and
``grid``, within the conventions in ``frames``. ``report`` describes the resulting ``plan``.
"""

from __future__ import annotations

import warnings
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ... import methods, scans
from ...files import PathLike
from ...weights import ANY_SCAN
from . import frames
from .centre import Centre
from .discs import plan_disc
from .grid import MAX_SIZE, choose_grid, default_size, least_width, object_width, working_geometry
from .method import (
    GRID_NETWORK,
    Misfit,
    fit_network,
    fit_views,
    is_tied_to_geometry,
    outside_any_scan,
)
from .plan import Plan, Point
from .report import describe
from .survey import Survey, survey_scan
from .views import merge_fine_views, parallel_views, true_views

__all__ = ["MAX_SIZE", "Plan", "Point", "Request", "Survey", "look_at", "make_plan", "plan_for"]


@dataclass(frozen=True)
class Request:
    """What the user asked for. ``None`` leaves a choice to the planner.

    The fields are the arguments of :func:`.reconstruct`. ``pixel`` is its ``pixel_size``, and
    ``library`` is ``"skimage"``, ``"matlab"`` or ``"odl"`` if the sinogram is that library's.
    """

    method: str | None = None
    weights: PathLike | None = None
    keep: tuple[float, float] | None = None
    centre: float | None = None
    size: int | None = None
    pixel: float | None = None
    library: str | None = None


def make_plan(
    sinograms: scans.Sinograms,
    angles: np.ndarray,
    method: str | None,
    weights: PathLike | None,
    keep: tuple[float, float] | None,
    centre: float | None,
    size: int | None,
    pixel: float | None,
    *,
    is_skimage: bool,
    progress: bool,
) -> tuple[Plan, str, dict[str, str]]:
    """Look at the whole scan once, and settle the centre, the method, the views and the grid.

    Parameters
    ----------
    sinograms
        The scan.
    angles
        The views that ``sinograms`` yields, in degrees.
    method, weights, keep, centre, size, pixel
        As in :class:`Request`.
    is_skimage
        Whether the sinogram follows scikit-image's conventions.
    progress
        Whether to show a progress bar.

    Returns
    -------
    tuple
        The plan, the method's name, and the report's lines by topic.
    """
    request = Request(method, weights, keep, centre, size, pixel, "skimage" if is_skimage else None)
    return plan_for(look_at(sinograms, angles, request, progress), request)


def look_at(
    sinograms: scans.Sinograms, angles: np.ndarray, request: Request, progress: bool = False
) -> Survey:
    """The first half of :func:`make_plan`: read the scan, check it, and settle its axis."""
    if request.method and is_tied_to_geometry(request.method) and not sinograms.scan.fan:
        # Refuse what we can before reading a long stack.
        kept = angles[scans.select_views(angles, *request.keep)] if request.keep else angles
        fit_views(request.method, request.weights, kept, angles, request.size)
    centre = None
    if request.centre is not None:
        centre = Centre(request.centre, "as given")
    elif (usual := _frame(sinograms, request).centre) is not None:
        centre = Centre(usual, f"as in {frames.NAMES[str(request.library)]}")
    return survey_scan(sinograms, angles, request.keep, centre, progress)


def plan_for(survey: Survey, request: Request) -> tuple[Plan, str, dict[str, str]]:
    """The second half of :func:`make_plan`: settle the method, the views and the grid."""
    if request.weights and methods.assumed_object(request.weights) == "helsinki":
        disc_plan, assumed = plan_disc(survey, request.keep, request.size, request.pixel)
        return disc_plan, ANY_SCAN, assumed

    method = request.method or methods.DEFAULT_NETWORK
    plan, assumed = _plan(survey, request, method)
    reason = outside_any_scan(survey, plan) if method == ANY_SCAN else None
    if reason and request.method:
        warnings.warn(
            f"the scan is outside the range of {method}: {reason}; compare with `method='tv'`",
            stacklevel=3,
        )
    elif reason:
        # TV is planned as the network is, so that the grid does not depend on which one runs.
        assumed["method"] = f"tv; the scan is outside the range of {method}: {reason}"
        method = "tv"
    return plan, method, assumed


def _plan(survey: Survey, request: Request, method: str) -> tuple[Plan, dict[str, str]]:
    sinograms = survey.sinograms
    frame = _frame(sinograms, request)
    unit = sinograms.scan.fan.magnification if sinograms.scan.fan else frame.unit
    pixel = frame.pixel * unit if frame.pixel else None  # from here on, in bins at the axis
    outline = survey.outline()

    is_tied = is_tied_to_geometry(method)
    views = parallel_views(survey, request.keep) if is_tied else true_views(survey, request.keep)
    fit = None
    if is_tied:
        fit = fit_network(method, request.weights, survey, request.keep, outline, frame.size, pixel)
    elif method == ANY_SCAN:
        with suppress(Misfit):
            fit = fit_network(GRID_NETWORK, None, survey, request.keep, outline, frame.size, pixel)

    size = fit.trained.size if fit else frame.size
    width = object_width(outline, fit.turn if fit else 0)
    least = width if fit or survey.fan else min(width, least_width(survey))
    grid = choose_grid(size, pixel, width, least, sinograms.bins, default_size(method, views))
    library = None if survey.fan else request.library or _recognise(survey, *grid)
    origin = frames.image_origin(library, *grid)
    if fit and is_tied:
        geometry, turn = fit
    else:
        if method != "fbp":
            views = merge_fine_views(views, max(grid.size, round(width / grid.pixel)))
        geometry = working_geometry(method, survey, views, grid, object_width(outline), origin)
        turn = 0

    plan = Plan(
        geometry,
        angles=survey.angles[views.rows],
        views=views.angles,
        rebinned=views.rebinned,
        centre=survey.centre.bin,
        size=grid.size,
        pixel=grid.pixel,
        origin=origin,
        turn=turn,
        rows=views.rows,
        is_offset=survey.is_offset,
        unit=unit,
        is_xy=library == "odl",
        merged=views.merged,
    )
    return plan, describe(survey, plan, method, library, width)


def _frame(sinograms: scans.Sinograms, request: Request) -> frames.Frame:
    shape = sinograms.views, sinograms.bins
    return frames.library_frame(request.library, *shape, request.size, request.pixel)


def _recognise(survey: Survey, size: int, pixel: float) -> str | None:
    scan = survey.sinograms
    fits = frames.looks_like_skimage(scan.bins, scan.is_transposed, survey.centre.bin, size, pixel)
    return "skimage" if fits else None
