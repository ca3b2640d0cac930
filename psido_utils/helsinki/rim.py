"""What the rim of a disc tells: where the disc is, and how this scan's beam has hardened.

Lengths are in the pixels of the 128×128 grid.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from ..errors import InputError
from ..geometry import Geometry, centred_axis

RADIUS = 235.15 / 4
"""The discs' radius, measured on the training discs."""
# Rays with chords of these lengths pass between the rim and the holes.
SOLID_CHORDS = (28, 50)
# A path that misses its chord by much more than this has met a hole, and counts less.
USUAL_MISS = 0.5
# On the training discs, the hardness is HARDNESS_SLOPE * (the rim's ratio - USUAL_RATIO).
# benchmarks/htc2022_checks.py fits both numbers.
USUAL_RATIO, HARDNESS_SLOPE, MOST_HARDNESS = 0.9935, 50, 1.5


class Rim(NamedTuple):
    """The disc's centre, and the ratio of the measured paths to the chords near its rim."""

    x: float
    y: float
    ratio: float


def fit_rim(geometry: Geometry, paths: np.ndarray) -> Rim:
    """Fit a solid disc to the outermost rays of a fan beam's ``[view, bin]``."""
    if geometry.fan is None or not (paths.max(axis=1) > SOLID_CHORDS[0]).all():
        raise InputError("some views show no disc of the Helsinki challenge")
    tilts = np.arctan(centred_axis(geometry.bins) / geometry.fan.source_distance)
    theta, s = geometry.radians[:, None] - tilts, geometry.fan.source_distance * np.sin(tilts)
    normals = np.stack([np.cos(theta), np.sin(theta)], axis=-1)

    def chords(centre: np.ndarray) -> np.ndarray:
        return 2 * np.sqrt(np.maximum(RADIUS**2 - (s - normals @ centre) ** 2, 0))

    # A first guess: in each view, the middle of the shadow lies on a ray through the centre.
    in_shadow = paths > SOLID_CHORDS[0] / 2
    first, last = in_shadow.argmax(axis=1), geometry.bins - 1 - in_shadow[:, ::-1].argmax(axis=1)
    views = np.arange(len(paths))
    middles = (normals[views, first] + normals[views, last]) / 2
    fit = np.append(np.linalg.lstsq(middles, (s[first] + s[last]) / 2)[0], 1)

    def miss(guess: np.ndarray, rays: np.ndarray) -> np.ndarray:
        return (guess[2] * chords(guess[:2]) - paths)[rays]

    for _ in range(2):  # the second pass chooses its rays about a better centre
        lengths = chords(fit[:2])
        rays = (SOLID_CHORDS[0] < lengths) & (lengths < SOLID_CHORDS[1])
        fit = least_squares(miss, fit, loss="cauchy", f_scale=USUAL_MISS, args=(rays,)).x
    return Rim(*map(float, fit))


def hardness_error(paths: np.ndarray, hardness: float) -> np.ndarray:
    """The share by which one cubic for all scans overstates the paths of one scan.

    The training discs have a ``hardness`` near -1 or 1: that is 4.5% on the longest path.
    """
    return hardness * (0.005 + 0.04 * paths / (2 * RADIUS))


def calibrated(geometry: Geometry, paths: np.ndarray) -> np.ndarray:
    """The paths ``[view, bin]``, less the error that their own rim shows."""
    hardness = HARDNESS_SLOPE * (fit_rim(geometry, paths).ratio - USUAL_RATIO)
    return paths / (1 + hardness_error(paths, np.clip(hardness, -MOST_HARDNESS, MOST_HARDNESS)))
