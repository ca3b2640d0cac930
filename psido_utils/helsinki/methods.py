"""Three answers to a scan of the challenge, each with more knowledge than the one before.

Each takes the geometry and the path lengths of :func:`.prepare`, and returns the share of acrylic
in each pixel.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..any_scan.frame import Frame
from ..any_scan.numpy_engine import NumpyNetwork
from ..any_scan.scanner import Scanner
from ..errors import InputError, as_stack
from ..files import PathLike
from ..geometry import Geometry, pixel_centres
from ..radon import FourierRadon
from ..solvers import tv
from ..weights import SHIPPED
from .rim import RADIUS, fit_rim
from .scans import SIGMA, SIZE, segment

WEIGHTS = SHIPPED / "psidonet-a-helsinki.npz"
"""ΨDONet-A for these discs. It is never the default, since it assumes the object."""
# No hole comes closer to the rim than this, in pixels.
RIM_WIDTH = 3.5
TV_LAMBDA = 1e-4
"""Chosen on arcs of the training discs, by ``benchmarks/htc2022_checks.py``."""


def _depth_in_disc(geometry: Geometry, paths: np.ndarray) -> np.ndarray:
    """Each pixel's distance inside the circle of the known radius that fits the shadows best."""
    rim, (x, y) = fit_rim(geometry, paths), pixel_centres(SIZE)
    return RADIUS - np.hypot(x - rim.x, y - rim.y)


def solid_disc(geometry: Geometry, paths: np.ndarray) -> np.ndarray:
    """The fitted disc with no holes at all, as ``[128, 128]``: the answer to beat."""
    return np.clip(_depth_in_disc(geometry, paths) + 0.5, 0, 1)


def tv_disc(
    geometry: Geometry, paths: np.ndarray, *, rim: bool = False, lam: float = TV_LAMBDA
) -> np.ndarray:
    """Total variation between the bounds 0 and 1, as ``[128, 128]``.

    With ``rim``, the image is also known outside the fitted disc and just inside its rim.
    """
    radon = FourierRadon(geometry)
    if not rim:
        return tv(radon, paths, lam=lam, upper=1)
    depth = _depth_in_disc(geometry, paths)
    upper = np.clip(depth + 1, 0, 1)
    lower = np.clip(depth, 0, 1) * (depth < RIM_WIDTH)
    return lower + tv(radon, paths - radon(lower), lam=lam, upper=upper - lower)


class DiscNetwork:
    """ΨDONet-A with the challenge's shipped ``weights``, or with a file's or a run's."""

    def __init__(self, weights: PathLike = WEIGHTS) -> None:
        self.network = NumpyNetwork(weights)
        if self.network.config.assumes != "helsinki":
            raise InputError(f"{weights} holds no network that was trained on the family helsinki")

    def _in_frame(self, geometry: Geometry, paths: np.ndarray) -> tuple[Frame, np.ndarray]:
        frame = Frame(geometry)
        paths = as_stack("the sinogram", paths, geometry.sinogram_shape)
        # The scan of the mirrored disc comes for nothing.
        mirrored = replace(frame.geometry, angles=tuple(180 - np.flip(frame.geometry.angles)))
        images = [
            list(self.network.run(scanner, scanner.backproject(data), SIGMA))[-1]
            for scanner, data in [
                (Scanner(frame.geometry), paths),
                (Scanner(mirrored), np.flip(paths)),
            ]
        ]
        return frame, (images[0] + images[1][::-1]) / 2

    def __call__(self, geometry: Geometry, paths: np.ndarray) -> np.ndarray:
        """The share of acrylic, as ``[128, 128]``: the mean over the scan and its mirror image."""
        frame, image = self._in_frame(geometry, paths)
        return np.maximum(frame.back(image), 0)

    def segment(self, geometry: Geometry, paths: np.ndarray) -> np.ndarray:
        """The challenge's answer: ``[512, 512]``, true for acrylic."""
        frame, image = self._in_frame(geometry, paths)
        return segment(image, frame.turn)
