"""ΨDONet-A's training data: a scanner, a noise level and new objects at every step."""

import math
from collections import Counter
from dataclasses import replace
from functools import cached_property
from pathlib import PurePath
from typing import Any

import numpy as np
from scipy import ndimage

from ..errors import InputError, require_count, require_positive
from ..geometry import Fan, Geometry
from ..images import ImageFolder
from ..noise import coarse_noise
from ..radon import FourierRadon
from . import objects
from .frame import Frame
from .pyramid import COARSEST, Data, halved, resized
from .scanner import Scanner
from .solver import Solver, StagedNetwork

SIZE_SHARES = {64: 0.07, 96: 0.08, 128: 0.42, 192: 0.21, 256: 0.22}
# Smaller images come in larger batches, at a like cost.
BATCH_FACTORS = {64: 2.5, 96: 1.5, 128: 1, 192: 0.5, 256: 0.5}
# For each family, how its objects are drawn, and the share of each kind.
FAMILIES = {
    "mixed": {
        objects.ellipses: 0.4,
        objects.body: 0.14,
        objects.material: 0.42,
        objects.lifted: 0.04,
    },
    "ellipses": {objects.ellipses: 1.0},
    "discs": {objects.body: 1.0},
}
# Where pictures and drawn objects are mixed, these many are pictures.
PICTURE_SHARE = 0.2
# These many random scanners count photons, and may have a fan or a narrow detector.
COUNTING_SHARE = 0.15
# No ray is trusted more than this many usual ones.
MOST_WEIGHT = 4
# A measured scan is scaled by a guess of its maximum, whose logarithm errs by about this much.
PEAK_SPREAD = 0.15


def random_geometry(rng: np.random.Generator, size: int) -> Geometry:
    """A parallel beam whose arc, of 36° to 180°, is centred on 90°."""
    arc = np.clip(rng.triangular(25, 110, 205), 36, 180) if rng.random() < 0.8 else 180
    sparse = rng.random() < 0.4
    step = rng.uniform(1.5, 6.5) if sparse else rng.uniform(0.7, 1.5) * min(128 / size, 1)
    views = max(round(arc / step), 7)
    positions = np.arange(views) + 0.5
    if rng.random() < 0.15:
        positions += rng.uniform(-0.45, 0.45, views)
    # A frame is not turned for the sake of a degree or two.
    middle = 90 + rng.uniform(-1.5, 1.5)
    pixel_size = rng.choice([1.0, 0.75, 2.0], p=[0.86, 0.04, 0.1])
    return Geometry(size, middle + arc * (positions / views - 0.5), pixel_size=pixel_size)


def random_detector(rng: np.random.Generator, geometry: Geometry) -> Geometry:
    """The same views, perhaps with a fan, and perhaps with a detector narrower than the grid."""
    width = 2 * geometry.half_width
    fan = Fan(width * rng.uniform(1.5, 5), 0) if rng.random() < 0.4 else None
    bins = round(width * rng.uniform(0.8, 1.05)) if rng.random() < 0.4 else None
    return replace(geometry, fan=fan, bins=bins)  # type: ignore[arg-type]


def random_noise_level(rng: np.random.Generator) -> float:
    """A share of the sinogram's maximum: often the benchmark's, but from none to 6%."""
    kind = rng.random()
    if kind < 0.1:
        return rng.uniform(0, 0.003)
    if kind < 0.4:
        return rng.lognormal(np.log(0.014), 0.3)
    return objects.log_uniform(rng, 0.0015, 0.06)


def random_weights(rng: np.random.Generator, sinogram: np.ndarray) -> np.ndarray:
    """Each ray's photons, over those of a usual ray through the object; a few bins are dead."""
    photons = np.exp(-rng.uniform(0.3, 4) * sinogram / sinogram.max())
    usual = np.exp(np.average(np.log(photons), weights=abs(sinogram)))
    is_alive = rng.random(sinogram.shape[1]) > rng.uniform(-0.02, 0.02)
    return np.minimum(photons / usual, MOST_WEIGHT) * is_alive


class Simulator:
    """Scans objects that are drawn on a grid twice as fine, which avoids the inverse crime.

    Parameters
    ----------
    geometry
        The scanner.
    is_counting
        Whether each ray's noise follows its photons, and the network gets the weights.
    network
        It makes the coarse image from which a large one starts, as in a :class:`.Solver`.
    """

    def __init__(
        self, geometry: Geometry, is_counting: bool = False, network: StagedNetwork | None = None
    ) -> None:
        self.scanner, self.is_counting = Scanner(geometry), is_counting
        fine = replace(geometry, size=2 * geometry.size, pixel_size=geometry.pixel_size / 2)
        self._project = FourierRadon(fine)
        self._solve_coarse = None
        if network and geometry.size > COARSEST:
            coarse = halved(self.scanner)
            self._solve_coarse = Solver(network, coarse.geometry, centre=coarse.radon.centre)

    def scan(
        self, fine: np.ndarray, rng: np.random.Generator, level: float | None = None
    ) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """The network's input, as a batch of one, and the image that it should return."""
        scanner = self.scanner
        fine = fine * rng.lognormal(0, PEAK_SPREAD) / max(_binned(fine).max(), 1e-6)
        if self.is_counting and rng.random() < 0.3:
            fine = objects.with_insert(rng, fine)
        clean = self._project(fine)
        sigma = clean.max() * (random_noise_level(rng) if level is None else level)

        noise = rng.standard_normal(clean.shape)
        if rng.random() < 0.15:  # a scintillator shares its light between neighbouring bins
            noise = ndimage.gaussian_filter1d(noise, rng.uniform(0.4, 1.2))
        weights = np.ones(clean.shape)
        if self.is_counting and clean.any():
            weights = random_weights(rng, clean)
            scanner = scanner.weighted(weights)
            noise /= np.sqrt(np.where(weights > 0, weights, 1))
        sinogram = clean + sigma * noise
        if rng.random() < 0.15:
            sinogram += clean.max() * rng.normal(0, 0.003) * _faults(rng, clean.shape)

        read, start = coarse_noise(sinogram, scanner.geometry.angles, weights), None
        if self._solve_coarse:
            half = Data(sinogram, read, scanner.radon.weights).halved()
            start = resized(self._solve_coarse(*half), scanner.geometry.size)
        inputs = scanner.inputs(scanner.backproject(sinogram[None]), read, start)
        return inputs, _binned(fine)[None].astype(np.float32)


def _binned(image: np.ndarray) -> np.ndarray:
    return image.reshape(len(image) // 2, 2, -1, 2).mean((1, 3))


def _faults(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Errors that do not look like noise along the detector: drift, flicker and weak rings."""
    drift = ndimage.gaussian_filter(rng.standard_normal(shape), (shape[0] / 10, shape[1] / 25))
    return drift / drift.std() + rng.normal(0, 0.4, (shape[0], 1)) + rng.normal(0, 0.2, shape[1])


class AnyScanStream:
    """Batches that depend only on the seed and the step, so that a run can resume.

    Parameters
    ----------
    family
        The drawn objects: ``"mixed"``, ``"ellipses"`` or ``"discs"``; ``None`` for pictures alone.
    pictures
        Real images. Beside a ``family``, they are 20% of the objects.
    geometry
        One scanner, in place of random ones.
    noise
        One noise level, as a share of the sinogram's maximum, in place of random ones.
    scanners
        How many random scanners there are. Each takes half a second to set up, on first use.
    largest
        The largest size of their images, in pixels.
    seed
        The seed of the scanners and the objects.
    """

    def __init__(
        self,
        family: str | None = "mixed",
        pictures: ImageFolder | None = None,
        geometry: Geometry | None = None,
        noise: float | None = None,
        scanners: int = 240,
        largest: int = 256,
        seed: int = 0,
    ) -> None:
        if family not in FAMILIES and (family or not pictures):
            raise InputError(f"`family` must be one of {', '.join(FAMILIES)}, not {family!r}")
        if noise is not None:
            noise = require_positive("`noise`", noise, or_zero=True)
        require_count("scanners", scanners)
        require_count("largest", largest, minimum=min(SIZE_SHARES))
        self.family, self.pictures, self.geometry, self.noise = family, pictures, geometry, noise
        self.scanners, self.largest, self.seed = scanners, largest, seed
        self.network: StagedNetwork | None = None  # the one in training: see `Simulator`
        self._simulators: dict[int, Simulator] = {}

    def _simulator(self, index: int) -> Simulator:
        if index not in self._simulators:
            rng = np.random.default_rng([self.seed, 0, index])
            sizes = [size for size in SIZE_SHARES if size <= self.largest]
            shares = np.array([SIZE_SHARES[size] for size in sizes])
            is_counting = not self.geometry and rng.random() < COUNTING_SHARE
            if self.geometry:
                geometry = Frame(self.geometry).geometry
            else:
                geometry = random_geometry(rng, int(rng.choice(sizes, p=shares / shares.sum())))
            if is_counting:
                geometry = random_detector(rng, geometry)
            self._simulators[index] = Simulator(geometry, is_counting, self.network)
        return self._simulators[index]

    @cached_property
    def _picture_odds(self) -> np.ndarray:
        """Neighbouring slices are alike, so a subfolder counts by the root of its size."""
        names = self.pictures.names if self.pictures else []
        folders = [PurePath(name).parent for name in names]
        sizes = Counter(folders)
        odds = np.array([sizes[folder] ** -0.5 for folder in folders])
        return odds / odds.sum()

    def _object(self, rng: np.random.Generator, size: int) -> np.ndarray:
        is_picture = rng.random() < PICTURE_SHARE or self.family is None
        if is_picture and self.pictures:
            index = int(rng.choice(len(self._picture_odds), p=self._picture_odds))
            return objects.varied(rng, self.pictures.image(index, 3 * size // 2), size)
        kinds, shares = zip(*FAMILIES[self.family or "mixed"].items(), strict=True)
        return kinds[rng.choice(len(kinds), p=shares)](rng, size)

    def batch(self, step: int, batch_size: int) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """The network's input and the true images. ``batch_size`` is that for 128×128 pixels."""
        rng = np.random.default_rng([self.seed, 1, step])
        simulator = self._simulator(int(rng.integers(self.scanners)))
        size = simulator.scanner.geometry.size
        count = math.ceil(batch_size * (1 if self.geometry else BATCH_FACTORS[size]))
        scans = [simulator.scan(self._object(rng, 2 * size), rng, self.noise) for _ in range(count)]
        inputs, images = zip(*scans, strict=True)
        joined = {name: np.concatenate([one[name] for one in inputs]) for name in inputs[0]}
        return joined, np.concatenate(images)

    @property
    def record(self) -> dict[str, Any]:
        """What tells these data from others, for JSON."""
        return {
            "family": self.family,
            "images": self.pictures
            and {"count": len(self.pictures), "digest": self.pictures.digest},
            "geometry": self.geometry and self.geometry.to_dict(),
            "noise": self.noise,
            "scanners": self.scanners,
            "largest": self.largest,
        }
