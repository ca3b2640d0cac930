"""Say what was decided, one line for each topic."""

from __future__ import annotations

from ...radon.backprojection import covered_arc
from .grid import MAX_SIZE, full_size
from .plan import Plan
from .survey import Survey
from .views import first_view


def describe(
    survey: Survey, plan: Plan, method: str, library: str | None, width: float
) -> dict[str, str]:
    """The report's lines, by topic. ``width`` is the object's, in bins."""
    last_bin = survey.sinograms.bins - 1
    offset = "; opposite views complete the detector" if plan.is_offset else ""
    turned = f", in a frame turned by {plan.turn:.4g}°" if plan.turn else ""
    return {
        "scan": str(survey.sinograms),
        "views": _views(survey, plan),
        "centre": f"bin {plan.centre:.1f} of 0 to {last_bin} ({survey.centre.source}){offset}",
        "misfit": str(survey.diagnosis),
        "grid": _grid(plan, library, width),
        "scale": _scale(survey, plan),
        "method": method + turned,
    }


def _views(survey: Survey, plan: Plan) -> str:
    views = plan.angles if plan.merged > 1 else plan.views
    first = first_view(views, survey.angles)
    last = first + covered_arc(views, 360).span
    beam = "fan" if plan.geometry.fan else "parallel"
    source = ", rebinned from a fan" if plan.rebinned else ""
    if plan.merged > 1:
        source = f", averaged {plan.merged} at a time, which the grid cannot tell apart"
    return f"{len(views)} {beam}-beam views from {first:.5g}° to {last:.5g}°{source}"


def _grid(plan: Plan, library: str | None, width: float) -> str:
    bins = "bin" if plan.pixel == 1 else "bins"
    text = f"{plan.size}×{plan.size} pixels, each {plan.pixel:g} {bins} wide"
    if plan.is_xy:
        return f"{text}, as [x, y] in ODL's square"
    if any(plan.origin) and library == "matlab":
        text += f", with the axis on pixel {plan.size // 2} (counted from 1) as in MATLAB"
    elif any(plan.origin):
        text += f", with the axis on pixel {plan.size // 2} as in scikit-image"
    if plan.pixel > 1 and plan.size < full_size(width) <= MAX_SIZE:
        text += f"; `size={full_size(width)}` would use the whole detector's resolution"
    return text


def _scale(survey: Survey, plan: Plan) -> str:
    if plan.is_xy:
        return "attenuation per side of an ODL cell"
    return "attenuation per bin width" + (" at the axis" if survey.fan else "")
