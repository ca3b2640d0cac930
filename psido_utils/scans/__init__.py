"""Measured scans: from a file to line integrals in small steps, and from images to a file."""

from .checks.alignment import Alignment, find_alignment
from .checks.centre import find_centre
from .checks.diagnosis import Diagnosis, diagnose
from .io.arrays import load
from .io.examples import example_path
from .io.readers import given_angles, read_scan
from .io.scan import Scan
from .io.writers import image_writer, map_images
from .prepare.air import background, is_truncated, shadow
from .prepare.angles import (
    fit_arc,
    in_degrees,
    parse_angles,
    parse_numbers,
    resample_views,
    select_views,
)
from .prepare.counts import line_integrals, transmission
from .prepare.dead import repair, stuck_bins
from .prepare.hardening import correct_hardening, fit_hardening
from .prepare.rebinning import complete_views, fan_to_parallel, flat_fan, resample_detector
from .prepare.sinograms import Rays, Sinograms
from .prepare.spikes import outliers
from .prepare.stripes import remove_stripes

__all__ = [
    "Alignment",
    "Diagnosis",
    "Rays",
    "Scan",
    "Sinograms",
    "background",
    "complete_views",
    "correct_hardening",
    "diagnose",
    "example_path",
    "fan_to_parallel",
    "find_alignment",
    "find_centre",
    "fit_arc",
    "fit_hardening",
    "flat_fan",
    "given_angles",
    "image_writer",
    "in_degrees",
    "is_truncated",
    "line_integrals",
    "load",
    "map_images",
    "outliers",
    "parse_angles",
    "parse_numbers",
    "read_scan",
    "remove_stripes",
    "repair",
    "resample_detector",
    "resample_views",
    "select_views",
    "shadow",
    "stuck_bins",
    "transmission",
]
