"""How often ``psido compare`` picks the best method, or one within 0.5 dB of it.

python benchmarks/which_method.py [--count 30]

Each scan has its own object, arc, step and noise, on 64 pixels.
"""

from __future__ import annotations

import argparse
import warnings

import numpy as np

import psido_utils as pu

SIZE, CLOSE_DB, FIRST = 64, 0.5, 100


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=30)
    parser.add_argument("--split", default="test", choices=["validation", "test"])
    arguments, losses = parser.parse_args(), []
    count = arguments.count
    warnings.filterwarnings("ignore", "the scan is outside the range")
    for index in range(FIRST, FIRST + count):
        rng = np.random.default_rng(index)
        arc, step = rng.choice([90, 120, 140, 180]), rng.choice([1, 2, 3])
        geometry = pu.Geometry(SIZE, np.arange(0, arc, step) - arc / 2)
        family, noise = ("ellipses", "polygons", "discs")[index % 3], 10 ** rng.uniform(-2.5, -1.3)
        truth, sinogram = pu.Dataset(arguments.split, geometry, family, noise)[index]
        result = pu.compare(sinogram, geometry.angles, size=SIZE, pixel_size=1, layout="view,bin")
        scores = {label: pu.psnr(truth, image) for label, image in result.images.items()}
        losses.append(max(scores.values()) - scores[result.best])
        print(f"{family}, {arc}°, {noise:.1%}: picked {result.best}, losing {losses[-1]:.2f} dB")
    print(f"{np.sum(np.less_equal(losses, CLOSE_DB))} of {count} within {CLOSE_DB} dB of the best")


if __name__ == "__main__":
    main()
