"""DIVal's ellipses: a public benchmark of 30 views (Leuschner et al., DIVal 0.6.2).

The images are DIVal's own, from its seeds. The noise has its law, but other draws.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import astra
import numpy as np
from skimage.transform import resize

from ..any_scan.scanner import Scanner
from ..any_scan.stream import PEAK_SPREAD
from ..datasets import require_split
from ..geometry import Geometry
from ..noise import coarse_noise

SEEDS = {"train": 42, "validation": 2, "test": 1}
COUNTS = {"train": 32_000, "validation": 3_200, "test": 3_200}
SIZE, FINE_SIZE, BINS, MOST_ELLIPSES = 128, 400, 183, 70
# The noise's standard deviation, over the sinogram's mean absolute value.
NOISE = 0.025
GEOMETRY = Geometry(SIZE, range(3, 180, 6), BINS, pixel_size=BINS / (SIZE * math.sqrt(2)))
"""ODL's ``parallel_beam_geometry``, whose detector is as long as the image's diagonal."""


def draw(ellipses: np.ndarray) -> np.ndarray:
    """ODL's ``ellipsoid_phantom`` of rows ``(value, a, b, x, y, angle)``, as ``[row, column]``."""
    axis = np.linspace(-1, 1, SIZE)
    image = np.zeros((SIZE, SIZE), np.float32)
    for value, a, b, centre_x, centre_y, angle in ellipses:
        x, y = axis - centre_x, -axis[:, None] - centre_y
        cos, sin = math.cos(angle), math.sin(angle)
        image[((x * cos + y * sin) / a) ** 2 + ((y * cos - x * sin) / b) ** 2 <= 1] += value
    return image


def project(image: np.ndarray) -> np.ndarray:
    """One ray for each bin, through the image enlarged bilinearly. Lengths are in bins."""
    edge = GEOMETRY.half_width
    grid = astra.create_vol_geom(FINE_SIZE, FINE_SIZE, -edge, edge, -edge, edge)
    rays = astra.create_proj_geom("parallel", 1.0, BINS, GEOMETRY.radians)
    projector = astra.create_projector("linear", rays, grid)
    sinogram = astra.OpTomo(projector).FP(resize(image, (FINE_SIZE, FINE_SIZE), order=1))
    astra.projector.delete(projector)
    return sinogram


@dataclass(frozen=True)
class DivalEllipses:
    """One part of the data set, and a stream of it for training ΨDONet-A.

    In ODL's frame, an image is ``np.rot90(image, -1)``, and its sinogram is
    ``sinogram / GEOMETRY.pixel_size``.

    Parameters
    ----------
    split
        ``"train"`` (32,000 samples), ``"validation"`` or ``"test"`` (3,200 each).
    seed
        Of the order and the scale of :meth:`batch`'s samples.

    Examples
    --------
    >>> image, sinogram = DivalEllipses("validation")[0]
    >>> image.shape, sinogram.shape, float(image.max())
    ((128, 128), (30, 183), 1.0)
    """

    split: str
    seed: int = 0
    record: ClassVar = {"family": "dival"}
    # One scanner and small images leave time for a deeper network.
    architecture: ClassVar = {"stages": 8, "turns": 4}

    def __post_init__(self) -> None:
        require_split(self.split)

    def __len__(self) -> int:
        return COUNTS[self.split]

    @cached_property
    def ellipses(self) -> list[np.ndarray]:
        """The rows for :func:`draw`, for each image. One generator makes them all, in order."""
        rng, images = np.random.RandomState(SEEDS[self.split]), []
        for _ in range(len(self)):
            values = rng.uniform(-0.4, 1, MOST_ELLIPSES)
            half_axes = 0.2 * rng.exponential(1, (2, MOST_ELLIPSES))
            centres = rng.uniform(-0.9, 0.9, (2, MOST_ELLIPSES))
            angles = rng.uniform(0, 2 * np.pi, MOST_ELLIPSES)
            images.append(np.vstack([values, half_axes, centres, angles]).T[: rng.poisson(40)])
        return images

    def __getitem__(self, index: int) -> tuple[np.ndarray, np.ndarray]:
        """One image, ``[row, column]``, and its noisy sinogram for :data:`GEOMETRY`."""
        image = draw(self.ellipses[index])
        image[image != 0] -= image.min()
        image /= image.max()
        clean = project(image)
        rng = np.random.default_rng([SEEDS[self.split], index % len(self)])
        return image, clean + NOISE * abs(clean).mean() * rng.standard_normal(clean.shape, "f4")

    @cached_property
    def _scanner(self) -> Scanner:
        return Scanner(GEOMETRY)

    def batch(self, step: int, batch_size: int) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """The network's input and the true images, each scaled as by a guess of its maximum."""
        order = np.random.default_rng([self.seed, 0]).permutation(len(self))
        indices = order.take(range(step * batch_size, (step + 1) * batch_size), mode="wrap")
        rng = np.random.default_rng([self.seed, 1, step])
        scales = rng.lognormal(0, PEAK_SPREAD, (batch_size, 1, 1)).astype(np.float32)
        samples = [self[index] for index in indices]
        images, sinograms = (scales * np.array(part) for part in zip(*samples, strict=True))
        sigmas = [coarse_noise(sinogram, GEOMETRY.angles) for sinogram in sinograms]
        return self._scanner.inputs(self._scanner.backproject(sinograms), sigmas), images


def streams(seed: int, other_seed: int) -> tuple[DivalEllipses, DivalEllipses]:
    """The data on which ``--family dival`` trains and validates."""
    return DivalEllipses("train", seed), DivalEllipses("validation", other_seed)
