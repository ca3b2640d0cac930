"""Score ΨDONet-A against total variation, on many scans.

python benchmarks/any_scan.py --chest FOLDER [--materials FOLDER] [--out FILE.json] [PART ...]

TV's λ is tuned for each setting on validation objects. The scores are on test objects.
The materials have no test set: λ is tuned on the slices that are scored, which favours TV.
"""

from __future__ import annotations

import argparse
import json
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from against_tv import gain, psnrs, tuned_lambda
from stored import updating

import psido_utils as pu
from psido_utils.any_scan import NumpyNetwork, Solver
from psido_utils.reconstruction import reconstruct
from psido_utils.scans import example_path

TUNING_IMAGES = 4


@dataclass(frozen=True)
class Setting:
    """Objects, and a scan of them: ``arc`` degrees from ``start``, by default centred on 90°."""

    objects: str = "ellipses"
    arc: float = 120
    step: float = 1
    noise: float = 0.015
    size: int = 128
    start: float | None = None
    beam: str = "parallel"
    count: int = 16

    @property
    def geometry(self) -> pu.Geometry:
        start = 90 - self.arc / 2 if self.start is None else self.start
        angles = start + np.arange(0, self.arc, self.step)
        if self.beam == "uneven":
            angles = np.sort(start + np.random.default_rng(0).uniform(0, self.arc, len(angles)))
        fan = pu.Fan(2.5 * self.size, 0) if self.beam == "fan" else None
        return pu.Geometry(self.size, angles, fan=fan)


_material = partial(Setting, "materials", size=256, count=6)
SETTINGS = {
    "ten": {
        "60°": Setting(arc=60),
        "90°, from 17°": Setting(arc=90, start=17),
        "150°": Setting(arc=150),
        "±60° in steps of 3°": Setting(arc=121, step=3, start=-60),
        "180° in steps of 6°": Setting(arc=180, step=6),
        "120°, little noise": Setting(noise=0.004),
        "polygons, 90°": Setting("polygons", arc=90),
        "chest, 120°": Setting("chest", noise=0.005),
        "chest, 90°": Setting("chest", arc=90, noise=0.005),
        "chest, 256×256": Setting("chest", step=0.5, noise=0.005, size=256),
    },
    "limits": {
        "512×512": Setting(size=512, step=0.5, count=8),
        "512×512, 60°": Setting(size=512, arc=60, count=8),
        "64×64": Setting(size=64, count=8),
        "40°": Setting(arc=40, count=8),
        "a full turn": Setting(arc=360, step=2, count=8),
        "a fan, 120°": Setting(step=2, beam="fan", count=8),
        "uneven steps": Setting(step=2, beam="uneven", count=8),
    },
    "large": {"1024×1024": Setting(size=1024, step=0.5, count=8)},
    "materials": {
        "120°": _material(step=0.5, noise=0.005),
        "±60° in steps of 2°": _material(arc=121, step=2, start=-60, noise=0.01),
        "45 views": _material(arc=180, step=4, noise=0.005),
        "360 views": _material(arc=180, step=0.5, noise=0.002),
    },
}
MEASURED = {"tooth.h5": 0, "htc2022_ta_full.mat": None, "htc2022_tc_full.mat": None}
PARTS = (*SETTINGS, "reconstruct", "measured")


def samples(setting: Setting, split: str, count: int, folder: Path) -> tuple[np.ndarray, ...]:
    """Images and their sinograms, spread over the split so that patients differ."""
    if setting.objects in ("chest", "materials"):
        split = "test" if setting.objects == "materials" else split  # the whole folder
        data: pu.Dataset = pu.ImageFolder(folder, split, setting.geometry, setting.noise)
        indices = np.unique(np.linspace(0, len(data) - 1, count).round().astype(int))
    else:
        data = pu.Dataset(split, setting.geometry, setting.objects, setting.noise)
        indices = np.arange(count)
    images, sinograms = zip(*(data[int(index)] for index in indices), strict=True)
    return np.stack(images), np.stack(sinograms)


@cache
def by_tv(setting: Setting, folder: Path, split: str) -> dict[str, Any]:
    """TV's tuned λ, its default, and each image's PSNR."""
    radon = pu.Radon(setting.geometry)
    count = setting.count if setting.objects == "materials" else TUNING_IMAGES
    lam, default = tuned_lambda(radon, *samples(setting, "validation", count, folder))
    truths, sinograms = samples(setting, split, setting.count, folder)
    scores = psnrs(truths, [pu.tv(radon, sinogram, lam=lam) for sinogram in sinograms])
    return {"lambda": lam, "default lambda": default, "tv": scores}


@cache
def compare(setting: Setting, network: Any, folder: Path, split: str) -> dict[str, Any]:
    """Each image's PSNR by tuned TV and by the network, and the gain."""
    truths, sinograms = samples(setting, split, setting.count, folder)
    ours = psnrs(truths, Solver(network, setting.geometry)(sinograms))
    tv = by_tv(setting, folder, split)
    return {"setting": vars(setting), **tv, "psidonet-a": ours, **gain(ours, tv["tv"])}


def through_reconstruct(weights: Path | None, chest: Path, split: str) -> dict[str, list[float]]:
    """The PSNRs in the ten settings, when the axis, the air and the scale must be found too."""
    found = {}
    for name, setting in SETTINGS["ten"].items():
        truths, sinograms = samples(setting, split, setting.count, chest)
        solve = partial(reconstruct, weights=weights, size=setting.size, pixel_size=1)
        angles = setting.geometry.angles
        found[name] = psnrs(truths, [solve(sinogram, angles).image for sinogram in sinograms])
    return found


def measured(weights: Path | None) -> dict[str, Any]:
    """The relative error on arcs of each measured scan, against the FBP of all its views."""
    found: dict[str, Any] = {}
    for scan, row in MEASURED.items():
        solve = partial(reconstruct, example_path(scan), slice_index=row, size=128, pixel_size=4)
        reference, found[scan] = solve(method="fbp").image, {}
        for arc in (120, 90, 60):
            methods: dict[str, Path | None] = {"tv": None, "psidonet-a": weights}
            if arc == 120:
                methods["psidonet-x"] = None
            keep = (90 - arc / 2, 90 + arc / 2)
            found[scan][str(arc)] = {
                name: round(pu.relative_error(reference, image), 4)
                for name, file in methods.items()
                for image in [solve(method=name, weights=file, keep=keep).image]
            }
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"from {', '.join(PARTS)}; by default all")
    parser.add_argument("--chest", type=Path, required=True, help="slices, split by patient")
    parser.add_argument("--materials", type=Path, help="slices of micro-CT, for that part")
    parser.add_argument("--weights", type=Path, help="by default the shipped ones")
    parser.add_argument("--split", choices=["test", "validation"], default="test")
    parser.add_argument("--out", type=Path, help="a JSON file, whose other parts are kept")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"there is no part {', '.join(unknown)}")
    if "materials" in arguments.parts and not arguments.materials:
        parser.error("the part materials needs --materials")
    network = NumpyNetwork(arguments.weights or "psidonet-a")

    def gains(part: str) -> dict[str, Any]:
        rows, folder = {}, arguments.materials if part == "materials" else arguments.chest
        for name, setting in SETTINGS[part].items():
            rows[name] = row = compare(setting, network, folder, arguments.split)
            summary = "{gain:+.2f} ± {interval:.2f}, {wins} wins".format(**row)
            print(f"{part:10}{name:22}TV {np.mean(row['tv']):.2f} dB, {summary}", flush=True)
        return rows

    jobs: dict[str, Callable[[], Any]] = {part: partial(gains, part) for part in SETTINGS}
    jobs |= {"measured": partial(measured, arguments.weights)}
    jobs["reconstruct"] = partial(
        through_reconstruct, arguments.weights, arguments.chest, arguments.split
    )
    for part in arguments.parts or [p for p in PARTS if p != "materials" or arguments.materials]:
        found = jobs[part]()
        if part not in SETTINGS:
            print(part, json.dumps(found), flush=True)
        if arguments.out:
            with updating(arguments.out) as results:
                results[part] = found


if __name__ == "__main__":
    main()
