"""Sound scans of nine awkward kinds, reconstructed with no option.

    python benchmarks/sound_scans.py --count 8

Each kind is a seeded family of objects on 128 bins. The error is relative, over the region that
matters for that kind, and LIMITS holds what it may be.
"""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import ndimage

import psido_utils as pu
from psido_utils.geometry import pixel_centres
from psido_utils.phantoms import Ellipse, ellipse_image, ellipse_sinogram

BINS = 128
HALF_TURN, ARC, TILTS = np.arange(180.0), np.arange(30.0, 150), np.arange(-60.0, 61, 2)
X, Y = pixel_centres(BINS, 2 / BINS)
FIELD = np.hypot(X, Y) < 0.94
Random = np.random.Generator


@dataclass(frozen=True)
class Case:
    """A scan, what it shows, where that is scored, and what the user says about it."""

    data: np.ndarray
    angles: np.ndarray
    truth: np.ndarray
    region: np.ndarray = field(default_factory=FIELD.copy)
    options: dict[str, Any] = field(default_factory=dict)

    def error(self, image: np.ndarray) -> float:
        """The relative error of an image that is centred on the axis."""
        margins = [((BINS - side) // 2,) * 2 for side in image.shape]
        return pu.relative_error(self.truth * self.region, np.pad(image, margins) * self.region)


def scanned(rng: Random, shapes: list[Ellipse], angles: np.ndarray, sigma: float) -> Case:
    clean = ellipse_sinogram(shapes, pu.Geometry(BINS, angles, BINS))
    return Case(clean + rng.normal(0, sigma, clean.shape), angles, ellipse_image(shapes, BINS))


def around(rng: Random, radius: float, count: int) -> np.ndarray:
    """Points spread round a circle, as ``[point, (x, y)]``."""
    turns = rng.uniform(0, 2 * np.pi) + 2 * np.pi * np.arange(count) / count
    return radius * np.column_stack([np.cos(turns), np.sin(turns)])


def body(rng: Random, radius: float) -> list[Ellipse]:
    """An oval with three inclusions."""
    shapes = [Ellipse(0, 0, radius, radius * rng.uniform(0.75, 0.9), rng.uniform(0, 180))]
    for (x, y), value in zip(around(rng, 0.4 * radius, 3), (0.5, -0.6, 0.2), strict=True):
        a, b = radius * rng.uniform(0.1, 0.25, 2)
        shapes.append(Ellipse(x, y, a, b, rng.uniform(0, 180), value))
    return shapes


def negative(rng: Random, angles: np.ndarray = HALF_TURN) -> Case:
    (x, y), _ = around(rng, 0.35, 2)
    a, b = rng.uniform(0.2, 0.32, 2)
    shapes = [Ellipse(x, y, a, a), Ellipse(-x, -y, b, b, value=-rng.uniform(0.3, 1))]
    return scanned(rng, shapes, angles, 0.4)


def hollow(rng: Random) -> Case:
    """Negative contrast inside a body, where no line integral is negative."""
    ((x, y),) = around(rng, 0.25, 1)
    shapes = [Ellipse(0, 0, 0.8, 0.7), Ellipse(x, y, 0.2, 0.2, value=-rng.uniform(1.4, 2))]
    return scanned(rng, shapes, HALF_TURN, 0.8)


def faint_part(rng: Random) -> Case:
    ((x, y),) = around(rng, rng.uniform(0.55, 0.75), 1)
    shapes = [Ellipse(0, 0, 0.25, 0.25), Ellipse(x, y, 0.16, 0.16, value=0.05)]
    return replace(scanned(rng, shapes, HALF_TURN, 0.65), region=np.hypot(X - x, Y - y) < 0.14)


def bath(rng: Random, angles: np.ndarray = HALF_TURN) -> Case:
    radius = rng.uniform(1.2, 1.8)
    liquid = Ellipse(0, 0, radius, radius, value=rng.uniform(0.05, 0.2))
    return scanned(rng, [liquid, *body(rng, rng.uniform(0.4, 0.6))], angles, 0.8)


def ends_covered(rng: Random) -> Case:
    return scanned(rng, body(rng, rng.uniform(1.02, 1.12)), HALF_TURN, 1.4)


def slab(rng: Random) -> Case:
    places = rng.uniform([-3, -0.22], [3, 0.22], (110, 2))
    radii = rng.uniform(0.025, 0.07, len(places))
    grains = [Ellipse(x, y, r, r, value=0.7) for (x, y), r in zip(places, radii, strict=True)]
    case = scanned(rng, [Ellipse(0, 0, 20, 0.28, value=0.3), *grains], TILTS, 0.4)
    return replace(case, region=np.hypot(X, Y) < 0.7)


def thin_slab(rng: Random) -> Case:
    return replace(slab(rng), options={"thickness": 40})


def thick(rng: Random) -> Case:
    case = scanned(rng, body(rng, rng.uniform(0.6, 0.7)), HALF_TURN, 0)
    density = 7.5 / case.data.max()  # about one photon of 2,000 comes through
    counts = rng.poisson(2000 * np.exp(-density * case.data))
    return Case(counts, HALF_TURN, density * case.truth, options={"flat": np.full(BINS, 2000)})


def implant(rng: Random, angles: np.ndarray = HALF_TURN) -> Case:
    ((x, y),) = around(rng, 0.35, 1)
    case = scanned(rng, [*body(rng, 0.7), Ellipse(x, y, 0.05, 0.05, value=30)], angles, 0.3)
    return replace(case, region=(case.truth > 0.2) & (np.hypot(X - x, Y - y) > 0.12))


def blurred_noise(rng: Random) -> Case:
    case = scanned(rng, body(rng, rng.uniform(0.6, 0.7)), ARC, 0)
    noise = ndimage.gaussian_filter1d(rng.normal(size=case.data.shape), 1.5)
    return replace(case, data=case.data + 2.7 * noise / noise.std())


LIMITS: dict[Callable[[Random], Case], float] = {
    negative: 0.05,
    hollow: 0.05,
    faint_part: 0.2,
    bath: 0.06,
    ends_covered: 0.03,
    slab: 0.39,
    thin_slab: 0.2,
    thick: 0.09,
    implant: 0.05,
    blurred_noise: 0.09,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=8, help="objects of each kind")
    parser.add_argument("--first", type=int, default=100, help="their first seed")
    arguments = parser.parse_args()
    print(f"{'kind':<15}{'limit':>6}{'mean':>7}{'worst':>7}{'TV':>7}  warnings  methods")
    for kind, limit in LIMITS.items():
        errors, by_tv, used = [], [], set()
        with warnings.catch_warnings(record=True, action="always") as said:
            for seed in range(arguments.first, arguments.first + arguments.count):
                case = kind(np.random.default_rng(seed))
                result = pu.reconstruct(case.data, case.angles, **case.options)
                errors.append(case.error(result.image))
                used.add(result.method)
                if result.method != "tv":
                    result = pu.reconstruct(case.data, case.angles, method="tv", **case.options)
                by_tv.append(case.error(result.image))
        print(
            f"{kind.__name__:<15}{limit:6.2f}{np.mean(errors):7.3f}{max(errors):7.3f}"
            f"{np.mean(by_tv):7.3f}{len(said):10}  {', '.join(sorted(used))}"
        )


if __name__ == "__main__":
    main()
