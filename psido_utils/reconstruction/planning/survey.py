"""Look at the whole scan once, before anything is decided. Lengths are in bins, at the axis."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from ... import scans
from ...geometry import Fan
from .centre import Centre, check_centre, choose_centre


@dataclass(frozen=True)
class Survey:
    """What one pass over a scan shows.

    Attributes
    ----------
    sinograms
        The scan.
    angles
        All of its views, in degrees.
    rows
        Those that are kept. A fan's views are kept after rebinning, so all of them are needed.
    fan
        Its fan, with the detector moved to the axis.
    mean
        The mean of its slices, ``[view, bin]``.
    centre
        Its rotation axis.
    envelope, envelope_centre
        The maximum over its slices, in the kept views, and the bin of the axis there.
    is_offset
        Whether opposite views complete each view, as they have in ``envelope``.
    is_cut
        Whether the object's shadow runs off the detector all the same.
    diagnosis
        How well the scan obeys the laws of a sinogram.
    warnings
        What the user was told about it.
    """

    sinograms: scans.Sinograms
    angles: np.ndarray
    rows: Any
    fan: Fan | None
    mean: np.ndarray
    centre: Centre
    envelope: np.ndarray
    envelope_centre: float
    is_offset: bool
    is_cut: bool
    diagnosis: scans.Diagnosis
    warnings: tuple[str, ...]

    def reach(self) -> np.ndarray:
        """How far the object's shadow extends from the axis, in each kept view."""
        first, last = scans.shadow(self.envelope)
        return np.maximum(self.envelope_centre - first, last - self.envelope_centre)

    def outline(self) -> np.ndarray:
        """Points ``[point, (x, y)]`` that fill the region where the object can be."""
        angles = self.angles[self.rows]
        return scans.outline_points(self.envelope, angles, self.envelope_centre, self.fan)

    @property
    def field_of_view(self) -> float:
        """The width of the part of the detector that is symmetric about the axis."""
        bins = self.envelope.shape[1]
        return 2 * min(self.envelope_centre + 0.5, bins - 0.5 - self.envelope_centre)


def survey_scan(
    sinograms: scans.Sinograms,
    angles: np.ndarray,
    keep: tuple[float, float] | None,
    centre: Centre | None,
    progress: bool,
) -> Survey:
    """Read every slice, settle the axis from all of the views, and warn of what does not fit."""
    fan = sinograms.scan.fan
    if fan:
        fan = Fan(fan.source_distance + fan.detector_distance, 0)
    rows = scans.select_views(angles, *keep) if keep and not fan else ...
    if centre is not None:
        check_centre(centre.bin, sinograms.bins)
    mean, envelope = sinograms.survey(progress)
    if centre is None:
        centre = choose_centre(mean, angles, fan, sinograms.is_transposed, sinograms.scan.centre)

    kept, envelope, middle = mean[rows], envelope[rows], centre.bin
    is_offset = scans.is_truncated(envelope) and scans.is_offset_turn(
        angles[rows], sinograms.bins, centre.bin
    )
    if is_offset:
        kept, middle = scans.complete_detector(kept, angles[rows], centre.bin, fan)
        envelope, _ = scans.complete_detector(envelope, angles[rows], centre.bin, fan)
        diagnosis = scans.diagnose(kept, angles[rows], middle, fan)
    else:
        diagnosis = scans.diagnose(mean, angles, centre.bin, fan)
    is_cut = scans.is_truncated(kept)

    doubts = [_truncation_warning(is_cut, envelope), diagnosis.warning, centre.warning]
    said = tuple(doubt for doubt in doubts if doubt)
    for doubt in said:
        warnings.warn(doubt, stacklevel=4)
    return Survey(
        sinograms=sinograms,
        angles=angles,
        rows=rows,
        fan=fan,
        mean=mean,
        centre=centre,
        envelope=envelope,
        envelope_centre=middle,
        is_offset=is_offset,
        is_cut=is_cut,
        diagnosis=diagnosis,
        warnings=said,
    )


def _truncation_warning(is_cut: bool, envelope: np.ndarray) -> str | None:
    if is_cut:
        return (
            "the shadow does not fall to zero at the detector's ends, so the image is unreliable: "
            "the object is too wide, or `layout` or `values` is wrong"
        )
    if scans.is_truncated(envelope):
        return "in some slices the object is too wide for the detector"
    return None
