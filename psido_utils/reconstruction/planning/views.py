"""Decide which views a method sees. Angles are in degrees."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ... import scans
from ...geometry import Fan
from ...radon.backprojection import covered_arc
from .plan import group_means
from .survey import Survey

ROUNDING = 1e-4
# Views are averaged while the grid's edge moves by at most this many pixels over a group.
LARGEST_SMEAR = 1.3
EVEN_STEPS = 0.1  # steps that differ by less than this share are even


@dataclass(frozen=True)
class Views:
    """The views that a method sees, and where they come from.

    Attributes
    ----------
    angles
        Their angles.
    rows
        The rows of the scan's sinograms that they are made from.
    beam
        Their fan, if they are the scan's own fan-beam views.
    rebinned
        The scan's fan, if they are parallel views made from it.
    merged
        How many neighbouring rows are averaged for each view.
    """

    angles: np.ndarray
    rows: Any = ...
    beam: Fan | None = None
    rebinned: Fan | None = None
    merged: int = 1


def parallel_views(survey: Survey, keep: tuple[float, float] | None) -> Views:
    """The parallel views that the scan holds, or that its fan can be rebinned to."""
    if survey.fan is None:
        return Views(survey.angles[survey.rows], survey.rows)
    angles = scans.complete_views(survey.angles, survey.fan, survey.reach().max())
    if keep:
        angles = angles[scans.select_views(angles, *keep)]
    return Views(angles, rebinned=survey.fan)


def true_views(survey: Survey, keep: tuple[float, float] | None) -> Views:
    """The views for a method that takes any geometry: a fan is rebinned only for ``keep``."""
    if survey.fan and not keep:
        return Views(survey.angles, beam=survey.fan)
    return parallel_views(survey, keep)


def merge_fine_views(views: Views, size: int) -> Views:
    """Average a fan's views where ``size`` pixels cannot tell them apart, since each costs time."""
    rows = np.argsort(views.angles)
    steps = np.diff(views.angles[rows])
    if not views.beam or np.ptp(steps) >= EVEN_STEPS * steps.mean():
        return views
    merged = int(min(LARGEST_SMEAR / (np.deg2rad(steps.mean()) * size / 2), len(rows) / 2))
    if merged < 2:
        return views
    return Views(group_means(views.angles[rows], merged), rows, views.beam, merged=merged)


def first_view(views: np.ndarray, users: np.ndarray) -> float:
    """Where the arc of ``views`` starts, counted as the ``users`` angles are: -70°, not 290°."""
    arc = covered_arc(views, 360)
    if arc.is_closed:
        return float(users.min())
    return float(round(users.min() + (arc.start - users.min() + ROUNDING) % 360 - ROUNDING, 4) + 0)
