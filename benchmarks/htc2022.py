"""Answer the Helsinki Tomography Challenge 2022, and score the answers where references are there.

python benchmarks/htc2022.py FOLDER --out DIR

Each limited scan NAME.mat gives NAME.png: 512×512, white for acrylic.
"""

from __future__ import annotations

import argparse
import re
import sys
import time
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from PIL import Image
from skimage.filters import threshold_otsu
from stored import updating

import psido_utils as pu
from psido_utils import helsinki
from psido_utils.files import replacing
from psido_utils.helsinki.methods import TV_LAMBDA
from psido_utils.helsinki.scans import HARDENING

Answer = Callable[[helsinki.DiscScan], np.ndarray]
METHODS = ("psidonet-a", "solid", "tv-plain", "tv", "tv-rim")
# The organisers' other files: full turns, and reconstructions.
NOT_LIMITED = re.compile("_full|_recon", re.IGNORECASE)


def plain_tv(scan: helsinki.DiscScan, lam: float = TV_LAMBDA) -> np.ndarray:
    """TV with no correction of the hardening and no upper bound, cut at Otsu's threshold."""
    geometry, data = helsinki.prepare(scan, hardening=HARDENING[:1], calibrate=False)
    image = pu.tv(pu.FourierRadon(geometry), data, lam=lam)
    return helsinki.segment(0.5 * image / threshold_otsu(image))


def answerer(method: str, weights: Path, lam: float = TV_LAMBDA) -> Answer:
    """A function from a scan to its 512×512 segmentation."""
    if method == "psidonet-a":
        network = helsinki.DiscNetwork(weights)
        return lambda scan: network.segment(*helsinki.prepare(scan))
    if method == "tv-plain":
        return partial(plain_tv, lam=lam)
    if method == "solid":
        return lambda scan: helsinki.segment(helsinki.solid_disc(*helsinki.prepare(scan)))
    solve = partial(helsinki.tv_disc, rim=method == "tv-rim", lam=lam)
    return lambda scan: helsinki.segment(solve(*helsinki.prepare(scan)))


def score(path: Path, answer: np.ndarray) -> float | None:
    """The official score, if the reference lies beside the scan."""
    reference = path.with_name(path.stem.removesuffix("_limited") + "_recon_fbp_seg.mat")
    if not reference.is_file():
        return None
    return pu.matthews_correlation(helsinki.read_reference(reference), answer)


def run(folder: Path, out: Path, method: str, weights: Path) -> tuple[dict[str, float], int]:
    """Write every answer. Return the scores by name, and how many files failed."""
    files = sorted(folder.iterdir()) if folder.is_dir() else []
    paths = [p for p in files if p.suffix.lower() == ".mat" and not NOT_LIMITED.search(p.stem)]
    if not paths:
        raise pu.InputError(f"{folder} holds no limited scan, such as htc2022_01a_limited.mat")
    out.mkdir(parents=True, exist_ok=True)
    answer, scores, failures = answerer(method, weights), {}, 0
    levels: dict[float, list[float]] = defaultdict(list)
    for path in paths:
        try:
            started = time.perf_counter()
            scan = helsinki.read_disc(path)
            image = answer(scan)
            with replacing(out / f"{path.stem}.png") as temporary:
                Image.fromarray(255 * image.astype(np.uint8)).save(temporary, "PNG")
            arc = round(float(np.ptp(np.unwrap(scan.angles, period=360))))
            line = f"{path.stem}  {arc:3}°  {time.perf_counter() - started:4.1f} s"
            if (value := score(path, image)) is not None:
                scores[path.stem] = round(value, 4)
                levels[arc].append(value)
                line += f"  score {value:.4f}"
            print(line, flush=True)
        except pu.InputError as error:  # the other scans still get their answers
            print(f"{path.name}: {error}", file=sys.stderr)
            failures += 1
    for level, arc in helsinki.ARCS.items():
        if values := levels[arc]:
            print(f"level {level} ({arc}°): {sum(values):.4f} of {len(values)}")
    if scores:
        print(f"total: {sum(scores.values()):.4f} of {len(scores)}")
    return scores, failures


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="the challenge's .mat files")
    parser.add_argument("--out", type=Path, required=True, help="a folder for the images")
    parser.add_argument("--method", choices=METHODS, default="psidonet-a")
    parser.add_argument("--weights", type=Path, default=helsinki.WEIGHTS)
    parser.add_argument("--scores", type=Path, help="a JSON file, whose other methods are kept")
    arguments = parser.parse_args()
    try:
        scores, failures = run(arguments.folder, arguments.out, arguments.method, arguments.weights)
    except (pu.InputError, OSError) as error:
        print(error, file=sys.stderr)
        return 2
    if file := arguments.scores:
        with updating(file) as results:
            results.setdefault("test", {})[arguments.method] = scores
    return 2 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
