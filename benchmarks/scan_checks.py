"""Measure the checks of `psido reconstruct` on seeded, simulated scans.

python benchmarks/scan_checks.py [--trials N] [--seed N] [coverage] [alarms] [faults] [measured]

coverage: how often the axis's error bar holds the truth. alarms: how often a sound scan draws a
warning from a check. faults: how often each fault is named. measured: the example scans' warnings.
"""

from __future__ import annotations

import argparse
import warnings
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

import psido_utils as pu
from psido_utils import scans
from psido_utils.phantoms import Ellipse, ellipse_sinogram
from psido_utils.reconstruction import planning

SIZE, BINS, MIDDLE, FINER = 96, 151, 75, 4
CAUSES = {
    "outliers": "outliers",
    "too wide": "too wide",
    "if the views cover": "angles",
    "fan beam": "fan",
    "mirrored": "fan",
    "parallel beam": "fan",
    "unaligned": "alignment",
    "fit no object": "unknown",
}
"""The words by which we know each check's warning. A doubtful centre is not an alarm."""


@dataclass(frozen=True)
class Trial:
    """A scan, what the user says about it, and its true axis."""

    sinogram: np.ndarray
    angles: np.ndarray
    fan: pu.Fan | None
    centre: float


def random_object(rng: np.random.Generator) -> list[Ellipse]:
    """A few loose ellipses; or, half of the time, a body with holes and inclusions."""
    has_body = rng.random() < 0.5
    shapes = []
    if has_body:
        (x, y), (a, b) = rng.uniform(-0.1, 0.1, 2), rng.uniform(0.7, 0.85, 2)
        shapes.append(Ellipse(x, y, a, b))
    for _ in range(rng.integers(3, 9)):
        (x, y), (a, b) = rng.uniform(-0.4, 0.4, 2), rng.uniform(0.03, 0.25, 2)
        value = rng.uniform(-0.4, 1) if has_body else rng.uniform(0.3, 1)
        shapes.append(Ellipse(x, y, a, b, rng.uniform(0, 180), value))
    return shapes


def simulate(
    rng: np.random.Generator,
    arc: float,
    fan: pu.Fan | None = None,
    most_noise: float = 0.02,
    hardening: float = 0,
) -> Trial:
    """A random object about a random axis, with noise, in a beam that fades by up to 5%."""
    angles = rng.uniform(-90, 90) + np.arange(0, arc, rng.choice([1, 2, 3]))
    # Four times finer bins are summed, so that moving the axis needs no interpolation.
    fine_fan = fan and pu.Fan(FINER * fan.source_distance, 0)
    fine = pu.Geometry(FINER * SIZE, angles, FINER * BINS, fan=fine_fan)
    shift = int(rng.integers(-20, 21))
    clean = np.roll(ellipse_sinogram(random_object(rng), fine), shift, axis=1)
    clean = clean.reshape(len(angles), BINS, FINER).mean(axis=2) / clean.max()
    clean -= hardening * clean**2
    drift = np.linspace(0, rng.uniform(-0.05, 0.05), len(angles))[:, None]
    noise = rng.normal(0, rng.uniform(0.002, most_noise), clean.shape)
    return Trial(clean + drift + noise, angles, fan, MIDDLE + shift / FINER)


def random_fan(rng: np.random.Generator) -> pu.Fan:
    """A fan whose rays through the object open by about 15° to 35°."""
    return pu.Fan(rng.uniform(150, 350), 0)


def alarms_of(scan: scans.Scan, angles: np.ndarray, only: int | None = None) -> list[str]:
    """The warnings that looking at a scan draws."""
    with warnings.catch_warnings(record=True, action="always") as said:
        sinograms = scans.Sinograms(scan, len(angles), only=only, angles=angles)
        planning.look_at(sinograms, angles, planning.Request("fbp"))
    return [str(warning.message) for warning in said]


def cause_of(trial: Trial) -> str:
    """The first check that objects to a scan, or "none"."""
    scan = scans.Scan(trial.sinogram, fan=trial.fan, layout="view,bin")
    said = " ".join(alarms_of(scan, trial.angles))
    return next((cause for words, cause in CAUSES.items() if words in said), "none")


def coverage(rng: np.random.Generator, trials: int) -> None:
    """A normal error is within one standard error in 68% of trials, and within two in 95%."""
    print("arc   beam      within 1  within 2  median error bar (bins)")
    settings = [(arc, False) for arc in (60, 120, 180, 360)] + [(120, True), (360, True)]
    for arc, is_fan in settings:
        misses, errors = [], []
        for _ in range(trials):
            trial = simulate(rng, arc, random_fan(rng) if is_fan else None)
            found, error = scans.find_centre(trial.sinogram, trial.angles, trial.fan)
            misses.append(abs(found - trial.centre) / error)
            errors.append(error)
        one, two = (np.mean(np.less(misses, limit)) for limit in (1, 2))
        beam = "fan" if is_fan else "parallel"
        print(f"{arc:>3}°  {beam:<8}  {one:>8.0%}  {two:>8.0%}  {np.median(errors):>6.3f}")


def alarms(rng: np.random.Generator, trials: int) -> None:
    """Sound scans of 40° to 360°, which should draw no warning."""
    kinds: dict[str, Callable[[float], Trial]] = {
        "parallel, noise to 5%": lambda arc: simulate(rng, arc, most_noise=0.05),
        "parallel, hardened by 10%": lambda arc: simulate(rng, arc, None, 0.005, hardening=0.1),
        "fan": lambda arc: simulate(rng, arc, random_fan(rng)),
    }
    for kind, make in kinds.items():
        arcs = rng.choice([40, 60, 90, 120, 180, 360], trials)
        print(f"{kind:<28}{dict(Counter(cause_of(make(arc)) for arc in arcs))}")


def faults(rng: np.random.Generator, trials: int) -> None:
    """Scans with one fault each, and noise of up to 1%."""

    def scan(arc: float, fan: pu.Fan | None = None) -> Trial:
        return simulate(rng, arc, fan, most_noise=0.01)

    def stretched(trial: Trial, factor: float) -> Trial:
        return replace(trial, angles=factor * trial.angles)

    def mirrored(trial: Trial) -> Trial:
        return replace(trial, sinogram=trial.sinogram[:, ::-1])

    def shaken(trial: Trial) -> Trial:
        centres = MIDDLE + rng.normal(0, 1.5, len(trial.angles))
        return replace(trial, sinogram=scans.resample_detector(trial.sinogram, centres))

    def spiked(trial: Trial) -> Trial:
        trial.sinogram.flat[rng.integers(trial.sinogram.size)] += rng.uniform(0.5, 10)
        return trial

    kinds: dict[str, Callable[[], Trial]] = {
        "180° given as 360°": lambda: stretched(scan(180), 2),
        "360° given as 180°": lambda: stretched(scan(360), 0.5),
        "undeclared fan, 360°": lambda: replace(scan(360, random_fan(rng)), fan=None),
        "undeclared fan, 180°": lambda: replace(scan(180, random_fan(rng)), fan=None),
        "mirrored fan, 360°": lambda: mirrored(scan(360, random_fan(rng))),
        "shifts of 1.5 bins, 120°": lambda: shaken(scan(120)),
        "one hot pixel": lambda: spiked(scan(180)),
    }
    for kind, make in kinds.items():
        print(f"{kind:<28}{dict(Counter(cause_of(make()) for _ in range(trials)))}")


def measured(_: np.random.Generator, __: int) -> None:
    """The example scans, as far as they can be had."""
    names = ["tooth.h5", *(f"htc2022_t{disc}_full.mat" for disc in "abcd")]
    names += [f"htc2022_0{level}a_limited.mat" for level in range(1, 8)]
    for name in names:
        try:
            path = scans.example_path(name)
        except pu.InputError:
            print(f"{name:<28}not at hand")
            continue
        with scans.read_scan(path) as scan:
            print(f"{name:<28}{alarms_of(scan, scan.angles) or 'no warning'}")


def main() -> None:
    parts = {part.__name__: part for part in (coverage, alarms, faults, measured)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)} (default: all)")
    parser.add_argument("--trials", type=int, default=100, help="for each row")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    for name in arguments.parts or parts:
        print(f"\n{name}")
        parts[name](np.random.default_rng(arguments.seed), arguments.trials)


if __name__ == "__main__":
    main()
