"""Fit the beam hardening on the scan that is being reconstructed."""

import math

import numpy as np

from .. import scans
from ..errors import InputError
from .model import pose
from .plan import Grid, choose_views
from .survey import Survey

# Three coefficients need no finer scan than this.
SIZE, MOST_VIEWS = 128, 180


def fit_scan_hardening(survey: Survey, unit: float) -> np.ndarray:
    """The coefficients for lengths in ``unit`` bins, from all of the heaviest slice's views."""
    views, rays = choose_views(survey, None), survey.rays(survey.heaviest)
    if scans.is_truncated(rays.values):
        raise InputError("`hardening='auto'` needs the object's whole shadow on the detector")
    pixel = max(views.cover // SIZE, 1)
    size = math.ceil(views.cover / pixel)
    some = np.argsort(views.angles)[:: math.ceil(len(views.angles) / MOST_VIEWS)]
    problem = pose(views, Grid(size, size, pixel), rays, 0).of_views(some).centred()
    # The problem's lengths are in wide bins, and the polynomial is for true line integrals.
    return scans.fit_hardening(problem.values * pixel, problem.geometry) * pixel / unit
