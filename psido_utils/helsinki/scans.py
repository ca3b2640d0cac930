"""The challenge's scans, brought to the grid and the units that the network works in."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..errors import InputError
from ..files import PathLike
from ..geometry import Fan, Geometry
from ..scans import correct_hardening, load, read_scan
from .rim import calibrated

ARCS = {1: 90, 2: 80, 3: 70, 4: 60, 5: 50, 6: 40, 7: 30}
"""The arc of each level, in degrees."""
VIEW_STEP = 0.5
BINS, REFERENCE_SIZE = 560, 512
# We average this many bins, and a pixel is as wide: 140 bins and 128×128 pixels.
BINNING = 4
SIZE = REFERENCE_SIZE // BINNING
# The source is 553.74 mm from the detector, whose bins are 0.2 mm wide.
FAN = Fan(553.74 / 0.2 / BINNING, 0)
# Opposite views of the training discs put the axis this many bins left of the detector's middle.
AXIS_OFFSET = 0.15
# No disc's shadow reaches these many of the measured bins, at either end.
AIR_BINS = 12
HARDENING = (41.741, -2.043, 3.481)
"""From line integrals to paths in pixels. ``benchmarks/htc2022_checks.py`` fits it."""
SIGMA = 0.35
"""What the network is told of the noise. Most of it is a misfit, which cannot be read off."""


class DiscScan(NamedTuple):
    """Line integrals ``[view, bin]`` with 560 bins, and their views in degrees."""

    sinogram: np.ndarray
    angles: np.ndarray

    def arc(self, start: float, length: float) -> DiscScan:
        """The views of a full turn from ``start`` to ``start + length`` degrees, both included."""
        wanted = start + VIEW_STEP * np.arange(round(length / VIEW_STEP) + 1)
        distances = abs((wanted[:, None] - self.angles + 180) % 360 - 180)
        if distances.min(axis=1).max() > VIEW_STEP / 2:
            raise InputError(f"the scan lacks views between {start:g}° and {start + length:g}°")
        return DiscScan(self.sinogram[distances.argmin(axis=1)], wanted)


def read_disc(path: PathLike) -> DiscScan:
    """Read a file of the challenge, such as ``htc2022_01a_limited.mat``."""
    with read_scan(path) as scan:
        if scan.fan is None or scan.angles is None or scan.data.shape[1:] != (BINS,):
            raise InputError(f"{path} is not a scan of the challenge: a fan beam with {BINS} bins")
        sinogram, angles = load(scan.data), np.array(scan.angles, float)
    if len(angles) != len(sinogram) or not np.isfinite(sinogram).all():
        raise InputError(f"{path} needs one angle for each view, and only finite values")
    return DiscScan(sinogram, angles)


def read_reference(path: PathLike) -> np.ndarray:
    """Read the organisers' segmentation: ``[512, 512]``, true for acrylic."""
    with read_scan(path) as scan:
        if scan.data.shape != (REFERENCE_SIZE, REFERENCE_SIZE):
            raise InputError(f"{path} does not hold one image of {REFERENCE_SIZE} pixels a side")
        return load(scan.data) > 0.5


def merge_views(values: np.ndarray) -> np.ndarray:
    """Average neighbouring views along the first axis: in twos up to 45°, and then in threes."""
    group = 2 if len(values) * VIEW_STEP < 45 else 3
    parts = np.array_split(values, max(round(len(values) / group), 1))
    return np.stack([part.mean(axis=0) for part in parts])


def level_air(sinogram: np.ndarray) -> np.ndarray:
    """Subtract what the air at the detector's ends reads, which scattered photons lift."""
    return sinogram - np.mean([sinogram[:, :AIR_BINS], sinogram[:, -AIR_BINS:]])


def bin_detector(sinogram: np.ndarray) -> np.ndarray:
    """From 560 bins to 140."""
    return sinogram.reshape(len(sinogram), -1, BINNING).mean(axis=2)


def prepare(
    scan: DiscScan, hardening: tuple[float, ...] = HARDENING, *, calibrate: bool = True
) -> tuple[Geometry, np.ndarray]:
    """Level an arc's air, undo its beam hardening, and average its bins and views.

    ``hardening`` is the polynomial of :func:`.correct_hardening`, which ``calibrate`` adjusts to
    this scan by the paths through the disc's rim. Returns the fan beam on 128×128 pixels with 140
    bins, and ``[view, bin]``: each ray's length in acrylic, in pixels.
    """
    centred = ndimage.shift(scan.sinogram, (0, AXIS_OFFSET), order=1, mode="nearest")
    paths = merge_views(bin_detector(correct_hardening(level_air(centred), hardening)))
    angles = merge_views(np.unwrap(scan.angles, period=360))
    geometry = Geometry(SIZE, angles, BINS // BINNING, fan=FAN)
    return geometry, (calibrated(geometry, paths) if calibrate else paths).astype(np.float32)


def segment(image: np.ndarray, turn: float = 0) -> np.ndarray:
    """Enlarge a ``[128, 128]`` image to 512, turn it by these degrees, and cut it at one half."""
    cos, sin = np.cos(np.deg2rad(turn)), np.sin(np.deg2rad(turn))
    matrix = np.array([[cos, sin], [-sin, cos]]) / BINNING
    offset = (SIZE - 1) / 2 - matrix @ np.full(2, (REFERENCE_SIZE - 1) / 2)
    shape = (REFERENCE_SIZE, REFERENCE_SIZE)
    return ndimage.affine_transform(image, matrix, offset, shape, order=3) > 0.5
