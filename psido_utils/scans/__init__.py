"""Measured scans: from a file to line integrals in small steps, and from images to a file."""

from .checks.alignment import Alignment, find_alignment
from .checks.centre import find_centre
from .checks.consistency import inconsistent_noise
from .checks.diagnosis import Diagnosis, diagnose
from .checks.opposites import complete_detector, is_offset_turn, match_opposites
from .io.arrays import load
from .io.examples import example_path
from .io.readers import given_angles, read_angles, read_scan
from .io.scan import Scan
from .io.tables import read_table
from .io.writers import image_writer, map_images
from .prepare.air import background
from .prepare.angles import (
    fit_arc,
    in_degrees,
    parse_angles,
    parse_numbers,
    resample_views,
    select_views,
)
from .prepare.hardening import correct_hardening, fit_hardening
from .prepare.preparation import (
    air_level,
    is_truncated,
    line_integrals,
    lit_bins,
    looks_like_counts,
    noise_level,
    object_outline,
    outline_points,
    repair,
    resample_detector,
    shadow,
    stuck_bins,
    transmission,
)
from .prepare.rebinning import complete_views, fan_to_parallel, flat_fan
from .prepare.sinograms import Sinograms
from .prepare.spikes import outliers
from .prepare.stripes import remove_stripes

__all__ = [
    "Alignment",
    "Diagnosis",
    "Scan",
    "Sinograms",
    "air_level",
    "background",
    "complete_detector",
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
    "inconsistent_noise",
    "is_offset_turn",
    "is_truncated",
    "line_integrals",
    "lit_bins",
    "load",
    "looks_like_counts",
    "map_images",
    "match_opposites",
    "noise_level",
    "object_outline",
    "outliers",
    "outline_points",
    "parse_angles",
    "parse_numbers",
    "read_angles",
    "read_scan",
    "read_table",
    "remove_stripes",
    "repair",
    "resample_detector",
    "resample_views",
    "select_views",
    "shadow",
    "stuck_bins",
    "transmission",
]
