"""Simulated scans of discs, with the faults of the measured ones: the network's training data."""

from functools import cache

import numpy as np
from scipy import ndimage

from ..any_scan.scanner import Scanner
from ..geometry import Geometry
from ..radon import FourierRadon
from . import discs
from .rim import RADIUS, hardness_error
from .scans import ARCS, BINNING, BINS, FAN, SIGMA, SIZE, VIEW_STEP, merge_views

# Each level's share of the training steps. Most of what is left to gain is at 40° and 30°.
LEVEL_SHARES = {1: 0.05, 2: 0.05, 3: 0.08, 4: 0.1, 5: 0.13, 6: 0.23, 7: 0.36}


def view_angles(level: int) -> np.ndarray:
    """The views of a level, centred on 90°."""
    return 90 + np.arange(-ARCS[level] / 2, ARCS[level] / 2 + VIEW_STEP / 2, VIEW_STEP)


@cache
def _projector(level: int) -> FourierRadon:
    """From a disc on its fine grid to every view of a level."""
    angles, bins = view_angles(level), BINS // BINNING
    return FourierRadon(Geometry(discs.SIZE, angles, bins, SIZE / discs.SIZE, FAN))


def with_faults(paths: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Exact path lengths ``[view, bin]``, as they might come out of :func:`.prepare`.

    The sizes of the faults, in pixels, follow the misfit of the four training discs.
    """
    depth, across = paths / (2 * RADIUS), np.linspace(-1, 1, paths.shape[1])
    severity = rng.lognormal(0, 0.25)
    # Calibrating on the rim leaves some of a scan's own hardening.
    hardness = rng.uniform(-1, 1) * rng.choice([0.45, 1.2], p=[0.75, 0.25])
    scale = rng.normal(1, 0.004) + hardness_error(paths, hardness)
    scale += rng.normal(0, 0.012) * (depth - 0.6)
    drift = ndimage.gaussian_filter(rng.standard_normal(paths.shape), rng.uniform([3, 4], [20, 25]))
    slow = drift / np.sqrt(np.mean(drift**2)) * (0.08 + 0.5 * depth**2)
    tilt = rng.normal(0, 0.25) * across * (paths > 0)
    hump = rng.normal(0.3, 0.6) * depth * np.exp(-((across / 0.35) ** 2))
    stripes = rng.normal(0, 0.07, paths.shape[1])
    # Few photons cross a long path, so its noise is larger.
    noise = rng.standard_normal(paths.shape) * (0.05 + 0.35 * depth**2)
    blurred = ndimage.gaussian_filter1d(paths, rng.uniform(0.25, 0.55), axis=1)
    shifted = blurred + rng.normal(0, 0.03) * np.gradient(blurred, axis=1)
    return (scale * shifted + severity * (slow + tilt + hump + stripes + noise)).astype(np.float32)


def simulate(disc: np.ndarray, level: int, rng: np.random.Generator) -> np.ndarray:
    """The prepared scan ``[view, bin]`` of a disc ``[256, 256]``, on the views of a level."""
    return with_faults(merge_views(_projector(level)(disc)), rng)


class DiscStream:
    """Batches of new discs, each on one level. They depend only on the seed and the step."""

    # ΨDONet-A's settings here: acrylic is 1, the fan is dear to apply, and a level that is already
    # right to within the floor has little score left to gain.
    architecture = {"warmup": 16, "upper": 1.03, "loss_floor": 3e-3, "assumes": "helsinki"}

    def __init__(self, seed: int = 0) -> None:
        self.seed, self.record = seed, {"family": "helsinki"}
        self.scanners = {
            level: Scanner(
                Geometry(SIZE, merge_views(view_angles(level)), BINS // BINNING, fan=FAN)
            )
            for level in ARCS
        }

    def batch(self, step: int, batch_size: int) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """The network's input, and the true images."""
        rng = np.random.default_rng([self.seed, 2, step])
        level = int(rng.choice(list(LEVEL_SHARES), p=list(LEVEL_SHARES.values())))
        fine = np.stack([discs.random_disc(rng) for _ in range(batch_size)])
        sinograms = np.stack([simulate(disc, level, rng) for disc in fine])
        scanner = self.scanners[level]
        images = fine.reshape(batch_size, SIZE, 2, SIZE, 2).mean((2, 4))
        return scanner.inputs(scanner.backproject(sinograms), SIGMA), images


def streams(seed: int, other_seed: int) -> tuple[DiscStream, DiscStream]:
    """The data on which ``--family helsinki`` trains and validates."""
    return DiscStream(seed), DiscStream(other_seed)
