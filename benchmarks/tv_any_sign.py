"""Total variation without the constraint u ≥ 0: tune λ on validation images, then score it.

python benchmarks/tv_any_sign.py --out psido_utils/shipped/control-tv.json
"""

from __future__ import annotations

import argparse
from pathlib import Path

import numpy as np

import psido_utils as pu
from psido_utils.evaluation import write_results
from psido_utils.evaluation.results import measure_entry

LAMS = (3e-4, 4.5e-4, 6e-4, 9e-4)
TUNING_IMAGES = 24


def scores(data: pu.Dataset, count: int, lam: float) -> dict[str, np.ndarray]:
    """Each measure, for the first ``count`` images."""
    radon = pu.Radon(data.geometry, always_matrix=True)
    truths, sinograms = data.take(count)
    images = [pu.tv(radon, sinogram, lam=lam, nonnegative=False) for sinogram in sinograms]
    return pu.scores(truths, np.array(images))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, help="score the test set, and write this JSON file")
    out = parser.parse_args().out

    validation, test = pu.Dataset("validation"), pu.Dataset("test")
    psnr = {lam: scores(validation, TUNING_IMAGES, lam)["PSNR"].mean() for lam in LAMS}
    for lam in LAMS:
        print(f"λ = {lam:g}: {psnr[lam]:.2f} dB on {TUNING_IMAGES} validation images")
    if out is None:
        return

    best = max(LAMS, key=psnr.__getitem__)
    result = {"split": test.split, **test.record, "count": len(test)}
    result["options"] = {"lam": best, "nonnegative": False}
    for name, values in scores(test, len(test), best).items():
        result[name] = measure_entry(values)
        print(f"{name}: {values.mean():.3f}")
    write_results(out, {"tv": result})


if __name__ == "__main__":
    main()
