"""Score TV and ΨDONet-A on DIVal's ellipses.

python benchmarks/dival.py METHOD [--count N] [--out FILE.json]

METHOD is tv, or weights of ΨDONet-A: a shipped name, a file or a run. TV's λ is tuned on
validation images.
"""

from __future__ import annotations

import argparse
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from against_tv import half_interval, tuned_lambda
from stored import updating

import psido_utils as pu
from psido_utils.any_scan import NumpyNetwork, Solver
from psido_utils.dival import GEOMETRY, DivalEllipses

TUNING_IMAGES = 16


def solver(method: str) -> Callable[[np.ndarray], np.ndarray]:
    if method != "tv":
        return Solver(NumpyNetwork(method), GEOMETRY)
    radon, data = pu.Radon(GEOMETRY), DivalEllipses("validation")
    truths, sinograms = map(np.stack, zip(*(data[i] for i in range(TUNING_IMAGES)), strict=True))
    return partial(pu.tv, radon, lam=tuned_lambda(radon, truths, sinograms)[0])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("method")
    parser.add_argument("--count", type=int, help="only the first images; by default all 3,200")
    parser.add_argument("--split", choices=["test", "validation"], default="test")
    parser.add_argument("--out", type=Path, help="a JSON file, whose other methods are kept")
    arguments = parser.parse_args()
    solve, data = solver(arguments.method), DivalEllipses(arguments.split)

    samples = (data[index] for index in range(arguments.count or len(data)))
    scores = [round(pu.psnr(truth, solve(sinogram)), 2) for truth, sinogram in samples]
    print(f"{np.mean(scores):.2f} ± {half_interval(scores):.2f} dB on {len(scores)} images")
    if arguments.out:
        with updating(arguments.out) as results:
            results[arguments.method] = scores


if __name__ == "__main__":
    main()
