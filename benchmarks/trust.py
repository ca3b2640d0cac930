"""Measure ΨDONet-A's trust map: its rank, its band, and what it says of planted features.

python benchmarks/trust.py --chest FOLDER [--split validation] [--out FILE.json]

The map's constants were fitted on the validation split, without the rows of other objects.
"""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw
from scipy import ndimage
from scipy.stats import mannwhitneyu, spearmanr
from stored import updating

import psido_utils as pu
from psido_utils.any_scan import NumpyNetwork, Solver, trust_map

SIZE, REGION, CONTRAST = 128, 4, 0.3
# The objects, the arc and the step in degrees, and the noise.
SETTINGS = [
    ("ellipses", 90, 1, 0.015),
    ("ellipses", 180, 6, 0.015),
    ("chest", 90, 1, 0.005),
    ("planted", 90, 1, 0.015),
    ("polygons", 90, 1, 0.015),
    ("discs", 60, 1, 0.005),
]


def planted(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Thin lines and letters; and two gaps in a ring. Both are ``[row, column]``, from 0 to 1."""
    lines, gaps = (Image.new("F", (2 * SIZE, 2 * SIZE)) for _ in range(2))
    pen = ImageDraw.Draw(lines)
    for middle in rng.uniform(0.65 * SIZE, 1.35 * SIZE, (3, 2)):
        half = np.array([rng.normal(0, 3), 20])  # nearly upright, and so in the missing wedge
        pen.line([*(middle - half), *(middle + half)], fill=1, width=2)
    pen.text(tuple(rng.uniform(0.6 * SIZE, SIZE, 2)), "HILT", fill=1, font_size=36)
    ring = [0.3 * SIZE] * 2 + [1.7 * SIZE] * 2
    pen.ellipse(ring, outline=2, width=6)
    for side in rng.normal([0, 180], 10):
        ImageDraw.Draw(gaps).arc(ring, side - 5, side + 5, fill=1, width=6)
    return np.asarray(lines) * (1 - np.asarray(gaps)), np.asarray(gaps)


def cases(
    objects: str, geometry: pu.Geometry, noise: float, split: str, count: int, chest: Path
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]]:
    """The truth, its sinogram, and where features and gaps were planted."""
    nothing = np.zeros(geometry.image_shape, bool)
    if objects == "chest":
        data: pu.Dataset = pu.ImageFolder(chest, split, geometry, noise)
        for index in np.linspace(0, len(data) - 1, count).round():
            yield *data[int(index)], nothing, nothing
    elif objects != "planted":
        for pair in zip(*pu.Dataset(split, geometry, objects, noise).take(count), strict=True):
            yield *pair, nothing, nothing
    else:
        fine = replace(geometry, size=2 * SIZE, pixel_size=0.5)
        for index, ellipses in enumerate(pu.Dataset(split, fine).take(count)[0]):
            rng = np.random.default_rng([split == "test", index])
            lines, gaps = planted(rng)
            truth, sinogram = pu.phantoms.scan_fine_image(
                0.7 * ellipses + CONTRAST * lines, geometry
            )
            on_lines, in_gaps = (by_region(x, 2) >= 0.5 for x in (lines == 1, gaps))
            yield truth, pu.phantoms.add_noise(sinogram, noise, rng), on_lines, in_gaps


def by_region(image: np.ndarray, side: int = REGION) -> np.ndarray:
    return image.reshape(len(image) // side, side, -1, side).mean((1, 3))


def measures(
    truth: np.ndarray, image: np.ndarray, band: np.ndarray, lines: np.ndarray, gaps: np.ndarray
) -> dict[str, float]:
    # Empty air is easy to get right, and would flatter any map.
    inside = ndimage.maximum_filter(np.maximum(truth, image), 5) > 0.05
    error, regions = image - truth, by_region(inside) > 0.5
    found = {
        "rank": spearmanr(by_region(band**2)[regions], by_region(error**2)[regions])[0],
        "held": np.mean((abs(error) <= band)[inside]),
    }
    # How often the map is higher on a wrong feature than on a pixel that is nearly right.
    right = band[inside & (abs(error) < CONTRAST / 6)]
    for name, wrong in {
        "erased": lines & (-error > CONTRAST / 2),
        "invented": gaps & (error > CONTRAST / 2),
    }.items():
        if wrong.any():
            found[name] = mannwhitneyu(band[wrong], right).statistic / wrong.sum() / right.size
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--chest", type=Path, required=True, help="slices, split by patient")
    parser.add_argument("--weights", type=Path, help="by default the shipped ones")
    parser.add_argument("--split", choices=["test", "validation"], default="test")
    parser.add_argument("--count", type=int, default=6, help="objects in each setting")
    parser.add_argument("--out", type=Path, help="a JSON file, whose other parts are kept")
    given = parser.parse_args()
    network, rows = NumpyNetwork(given.weights or "psidonet-a"), {}
    for objects, arc, step, noise in SETTINGS:
        geometry = pu.Geometry(SIZE, np.arange(90 - arc / 2, 90 + arc / 2, step))
        solve, found = Solver(network, geometry), []
        for truth, m, *masks in cases(
            objects, geometry, noise, given.split, given.count, given.chest
        ):
            found.append(measures(truth, solve(m), trust_map(solve, geometry, m), *masks))
        name = f"{objects}, {arc}° in steps of {step}°"
        rows[name] = {
            key: round(float(np.mean([one[key] for one in found if key in one])), 3)
            for key in sorted(set().union(*found))
        }
        print(name, rows[name], flush=True)
    if given.out:
        with updating(given.out) as results:
            results["trust"] = rows


if __name__ == "__main__":
    main()
