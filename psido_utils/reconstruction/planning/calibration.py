"""Fit the beam hardening on the scan that is being reconstructed."""

from __future__ import annotations

import math

import numpy as np

from ... import scans
from ...errors import InputError
from .grid import choose_grid, object_width, working_geometry
from .plan import Plan, Point
from .survey import Survey
from .views import Views

# Three coefficients need no finer scan than this.
SIZE, MOST_VIEWS, MOST_SLICES = 128, 180, 3


def fit_scan_hardening(survey: Survey, unit: float) -> np.ndarray:
    """The coefficients for lengths in ``unit`` bins, from all of the views of a few slices."""
    if survey.is_cut:
        raise InputError("`hardening='auto'` needs the object's whole shadow on the detector")
    rows = np.argsort(survey.angles)[:: math.ceil(len(survey.angles) / MOST_VIEWS)]
    views = Views(survey.angles[rows], rows, beam=survey.fan)
    width = object_width(survey.outline())
    grid = choose_grid(None, max(width / SIZE, 1), width, width, survey.sinograms.bins, SIZE)
    plan = Plan(
        working_geometry("tv", survey, views, grid, width, Point(0, 0)),
        angles=views.angles,
        views=views.angles,
        rebinned=None,
        centre=survey.centre.bin,
        size=grid.size,
        pixel=grid.pixel,
        origin=Point(0, 0),
        turn=0,
        rows=rows,
        is_offset=survey.is_offset,
    )

    count = len(survey.sinograms.slices)
    inner = np.unique(np.linspace(0, count, MOST_SLICES + 2)[1:-1].astype(int))
    # The plan divides by the pixel's width, and the polynomial is for true line integrals.
    measured = np.stack([plan.data(survey.sinograms[i]) for i in inner]) * grid.pixel
    return scans.fit_hardening(measured, plan.geometry) * grid.pixel / unit
