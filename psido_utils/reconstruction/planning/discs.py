"""The plan for weights that assume a disc of the Helsinki challenge."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ... import helsinki, scans
from ...errors import InputError
from ...helsinki.scans import BINNING, BINS, FAN, REFERENCE_SIZE, SIZE, VIEW_STEP
from .plan import Plan, Point
from .report import describe
from .survey import Survey
from .views import ROUNDING, first_view

FAN_TOLERANCE = 0.02  # of the source's distance
CENTRE_TOLERANCE = 1  # bins
ARC_TOLERANCE = 1  # degrees
ASSUMPTION = "an acrylic disc of 70 mm with holes, as in the Helsinki challenge"


@dataclass(frozen=True)
class DiscPlan(Plan):
    """The challenge's own preparation, and its field of view in any number of pixels."""

    @property
    def bin_width(self) -> float:
        """The width of one of the network's bins."""
        return BINNING

    def data(self, sinogram: np.ndarray) -> np.ndarray:
        """From line integrals to path lengths in acrylic."""
        return helsinki.prepare(helsinki.DiscScan(sinogram[self.rows], self.angles))[1]

    def image(self, solved: np.ndarray) -> np.ndarray:
        """The share of acrylic in each of the user's pixels."""
        if self.size != SIZE:
            solved = ndimage.zoom(solved, self.size / SIZE, mode="nearest", grid_mode=True)
        return np.clip(solved, 0, 1)


def plan_disc(
    survey: Survey, keep: tuple[float, float] | None, size: int | None, pixel: float | None
) -> tuple[DiscPlan, dict[str, str]]:
    """The plan and its report. ``keep`` picks fan-beam views, since nothing is rebinned."""
    _check_scanner(survey)
    size = size or round(REFERENCE_SIZE / (pixel or BINNING))
    if not SIZE <= size <= REFERENCE_SIZE or pixel not in (None, REFERENCE_SIZE / size):
        raise InputError(
            f"these `weights` image a square of {REFERENCE_SIZE} bins: give a `size` from {SIZE} "
            f"to {REFERENCE_SIZE}, and no `pixel_size`"
        )
    rows = _arc(survey.angles, keep)
    angles = survey.angles[rows]
    plan = DiscPlan(
        helsinki.prepare(helsinki.DiscScan(survey.mean[rows], angles))[0],
        angles=angles,
        views=angles,
        rebinned=None,
        centre=(BINS - 1) / 2,
        size=size,
        pixel=REFERENCE_SIZE / size,
        origin=Point(0, 0),
        turn=0,
        rows=rows,
    )
    assumed = describe(survey, plan, f"psidonet-a, assuming {ASSUMPTION}", None, width=0)
    assumed["scale"] = "1 in acrylic, after correcting the challenge's beam hardening"
    return plan, assumed


def _check_scanner(survey: Survey) -> None:
    distance = FAN.source_distance * BINNING
    has_fan = survey.fan and abs(survey.fan.source_distance / distance - 1) < FAN_TOLERANCE
    is_centred = abs(survey.centre.bin - (BINS - 1) / 2) <= CENTRE_TOLERANCE
    if not (has_fan and is_centred and survey.sinograms.bins == BINS):
        raise InputError(
            f"these `weights` are only for {ASSUMPTION}, in its centred fan beam of {BINS} bins; "
            "leave them out for any other scan"
        )


def _arc(angles: np.ndarray, keep: tuple[float, float] | None) -> np.ndarray:
    """The rows of the kept views in the order of their arc, if the network knows such arcs."""
    rows = np.flatnonzero(scans.select_views(angles, *keep)) if keep else np.arange(len(angles))
    along = (angles[rows] - first_view(angles[rows], angles) + ROUNDING) % 360
    along, order = np.unique(along.round(3), return_index=True)
    shortest, longest = min(helsinki.ARCS.values()), max(helsinki.ARCS.values())
    is_known = shortest - ARC_TOLERANCE <= along[-1] <= longest + ARC_TOLERANCE
    if not (is_known and np.allclose(np.diff(along), VIEW_STEP, atol=VIEW_STEP / 10)):
        raise InputError(
            f"these `weights` need an arc of {shortest}° to {longest}° in steps of {VIEW_STEP}°, "
            f"not {len(along)} views over {along[-1]:.4g}°; `keep` chooses a part of a longer one"
        )
    return rows[order]
