"""Score methods on 120° of each example scan, against the FBP of all its views.

python benchmarks/measured.py METHOD_OR_WEIGHTS ...
"""

from __future__ import annotations

import argparse
from functools import partial

import psido_utils as pu
from psido_utils.methods import METHODS
from psido_utils.reconstruction import reconstruct
from psido_utils.scans import example_path

SCANS = {"tooth.h5": 0, "htc2022_ta_full.mat": None, "htc2022_tb_full.mat": None}
"""Each file, and the slice of it to use."""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="+", help="methods, or files or folders of weights")
    names = parser.parse_args().names
    pu.quiet_tensorflow()
    print(f"{'RE':22}", *names)
    for scan, index in SCANS.items():
        solve = partial(reconstruct, example_path(scan), slice_index=index, size=128, pixel_size=4)
        reference = solve(method="fbp").image
        images = [
            solve(method=name, keep=(30, 150))
            if name in METHODS
            else solve(weights=name, keep=(30, 150))
            for name in names
        ]
        errors = (pu.relative_error(reference, result.image) for result in images)
        print(f"{scan:22}", *(f"{error:.3f}" for error in errors), flush=True)


if __name__ == "__main__":
    main()
