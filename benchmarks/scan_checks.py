"""Measure the checks and the alignment on seeded, simulated scans, and on the needle.

python benchmarks/scan_checks.py [--trials N] [--seed N] [PART ...]

coverage: how often the axis's error bar holds the truth. alarms: how often a sound scan is objected
to, moved or aligned. faults: how often each fault is named. shaken: what alignment restores.
needle: the measured tilt series, beside ETSpy's alignment of it.
"""

from __future__ import annotations

import argparse
import warnings
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage
from scipy.sparse.linalg import LinearOperator, lsqr

import psido_utils as pu
from psido_utils import scans
from psido_utils.phantoms import Ellipse, ellipse_image, ellipse_sinogram
from psido_utils.reconstruction import reconstruct
from psido_utils.scans.checks.consistency import Story, sinusoids

SIZE, BINS, MIDDLE, FINER = 96, 151, 75, 4
TILTS = np.arange(-60.0, 61, 2)
Random = np.random.Generator


@dataclass(frozen=True)
class Trial:
    """A scan, what the user says about it, and its true axis."""

    sinogram: np.ndarray
    angles: np.ndarray
    fan: pu.Fan | None
    centre: float


def random_object(rng: Random) -> list[Ellipse]:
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


def disc(place: np.ndarray, radius: float, value: float = 1) -> Ellipse:
    """A round ellipse."""
    return Ellipse(place[0], place[1], radius, radius, value=value)


def grains(rng: Random, count: int, width: float, depth: float) -> list[Ellipse]:
    """Small discs in a box about the axis."""
    places = rng.uniform(-1, 1, (count, 2)) * [width, depth]
    return [disc(place, rng.uniform(0.03, 0.08)) for place in places]


def slab(rng: Random, count: int = 80) -> list[Ellipse]:
    """Grains in a layer that is far wider than the detector."""
    return [Ellipse(0, 0, 50, 0.3, value=0.4), *grains(rng, count, 3.5, 0.22)]


def simulate(
    rng: Random,
    arc: float,
    fan: pu.Fan | None = None,
    most_noise: float = 0.02,
    shapes: list[Ellipse] | None = None,
    step: float | None = None,
    most_offset: int = 5,
) -> Trial:
    """An object about a random axis, with noise, in a beam that fades by up to 5%."""
    start = rng.uniform(-90, 90) if shapes is None else -arc / 2
    angles = start + np.arange(0, arc, step or rng.choice([1, 2, 3]))
    # Four times finer bins are summed, so that moving the axis needs no interpolation.
    margin = FINER * most_offset
    fine_fan = fan and pu.Fan(FINER * fan.source_distance, 0)
    fine = pu.Geometry(FINER * SIZE, angles, FINER * BINS + 2 * margin, fan=fine_fan)
    shift = int(rng.integers(-margin, margin + 1))
    clean = ellipse_sinogram(shapes or random_object(rng), fine)[:, margin - shift :]
    clean = clean[:, : FINER * BINS].reshape(len(angles), BINS, FINER).mean(axis=2)
    drift = np.linspace(0, rng.uniform(-0.05, 0.05), len(angles))[:, None]
    noise = rng.normal(0, rng.uniform(0.002, most_noise), clean.shape)
    return Trial(clean / abs(clean).max() + drift + noise, angles, fan, MIDDLE + shift / FINER)


def random_fan(rng: Random) -> pu.Fan:
    """A fan whose rays through the object open by about 15° to 35°."""
    return pu.Fan(rng.uniform(150, 350), 0)


def sound_kinds(rng: Random) -> dict[str, Callable[[float], Trial]]:
    """For each awkward kind of sound scan, what makes one over an arc."""

    def of(shapes: list[Ellipse], arc: float, **options: Any) -> Trial:
        return simulate(rng, arc, shapes=shapes, **options)

    def changed(arc: float, change: Callable[[np.ndarray], np.ndarray]) -> Trial:
        trial = simulate(rng, arc, most_noise=0.003)
        return replace(trial, sinogram=change(trial.sinogram))

    def starved(m: np.ndarray) -> np.ndarray:
        return -np.log(rng.poisson(2000 * np.exp(-6 * m)).clip(0.5) / 2000)

    def shared_noise(m: np.ndarray) -> np.ndarray:
        return m + ndimage.gaussian_filter1d(rng.normal(0, 0.06, m.shape), rng.uniform(0.7, 2))

    def opposed() -> list[Ellipse]:
        return [disc(rng.uniform(-0.6, 0.6, 2), 0.3, sign) for sign in (1, -1)]

    def with_disc(radius: float, value: float) -> list[Ellipse]:
        added = disc(rng.uniform(-0.3, 0.3, 2), radius, value)
        return [*random_object(rng), added]

    return {
        "noise to 5%": lambda arc: simulate(rng, arc, most_noise=0.05),
        "hardened by 10%": lambda arc: changed(arc, lambda m: m - 0.1 * m**2),
        "fan": lambda arc: simulate(rng, arc, random_fan(rng)),
        "no total mass": lambda arc: of(opposed(), arc),
        "in a bath": lambda arc: of(with_disc(2.5, rng.uniform(0.01, 0.3)), arc),
        "slab": lambda arc: of(slab(rng, int(rng.integers(5, 80))), min(arc, 130)),
        "region of interest": lambda arc: of(grains(rng, 60, 2, 2) + with_disc(3, 0.1), arc),
        "offset axis": lambda _: of(with_disc(1.2, 0.3), 360, most_offset=60),
        "dense insert": lambda arc: of(with_disc(0.04, 30), arc, most_noise=0.003),
        "few photons": lambda arc: changed(arc, starved),
        "correlated noise": lambda arc: changed(arc, shared_noise),
        "30 views": lambda _: simulate(rng, 180, step=6),
    }


def objection(trial: Trial) -> str:
    """The first check that objects to a scan, or "none"."""
    if not trial.fan and scans.find_alignment(trial.sinogram[:, None], trial.angles):
        return "aligned"
    return scans.diagnose(trial.sinogram, trial.angles, trial.centre, trial.fan).cause or "none"


def is_misplaced(trial: Trial) -> bool:
    """Whether the axis is found so far off, and so surely, that the true place would be left."""
    found, error = scans.find_centre(trial.sinogram, trial.angles, trial.fan)
    return abs(found - trial.centre) > 3.5 * error + 0.1


def coverage(rng: Random, trials: int) -> None:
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


def alarms(rng: Random, trials: int) -> None:
    """Sound scans of 40° to 360°, which should draw no objection."""
    for kind, make in sound_kinds(rng).items():
        made = [make(arc) for arc in rng.choice([40, 60, 90, 120, 180, 360], trials)]
        misplaced = sum(map(is_misplaced, made))
        print(f"{kind:<22}{dict(Counter(map(objection, made)))}, axis misplaced in {misplaced}")


def faults(rng: Random, trials: int) -> None:
    """Scans with one fault each, and noise of up to 1%."""

    def scan(arc: float, fan: pu.Fan | None = None) -> Trial:
        return simulate(rng, arc, fan, most_noise=0.01)

    def relabelled(trial: Trial, change: Callable[[np.ndarray], np.ndarray]) -> Trial:
        return replace(trial, angles=change(trial.angles))

    def mirrored(trial: Trial) -> Trial:
        return replace(trial, sinogram=trial.sinogram[:, ::-1], centre=BINS - 1 - trial.centre)

    kinds: dict[str, Callable[[], Trial]] = {
        "180° given as 360°": lambda: relabelled(scan(180), lambda angles: angles * 2),
        "360° given as 180°": lambda: relabelled(scan(360), lambda angles: angles / 2),
        "shuffled angles": lambda: relabelled(scan(120), rng.permutation),
        "undeclared fan, 360°": lambda: replace(scan(360, random_fan(rng)), fan=None),
        "undeclared fan, 180°": lambda: replace(scan(180, random_fan(rng)), fan=None),
        "mirrored fan, 360°": lambda: mirrored(scan(360, random_fan(rng))),
        "axis given 3 bins off": lambda: replace(trial := scan(180), centre=trial.centre + 3),
    }
    for kind, make in kinds.items():
        print(f"{kind:<22}{dict(Counter(objection(make()) for _ in range(trials)))}")


def without_sinusoid(shifts: np.ndarray, angles: ArrayLike) -> np.ndarray:
    """The part of the shifts that does not just move the object."""
    waves = sinusoids(angles)[:, 1:]
    return shifts - waves @ np.linalg.lstsq(waves, shifts)[0]


def shifted_views(shapes: list[Ellipse], angles: np.ndarray, shifts: np.ndarray) -> np.ndarray:
    """Exact views on 128 bins, each about its own axis."""
    views = []
    for angle, shift, (_, cos, sin) in zip(angles, shifts / 64, sinusoids(angles), strict=True):
        moved = [
            replace(shape, x=shape.x + shift * cos, y=shape.y + shift * sin) for shape in shapes
        ]
        views.append(ellipse_sinogram(moved, pu.Geometry(128, [angle], 128))[0])
    return np.array(views)


def shaken(rng: Random, trials: int) -> None:
    """Views from -60° to 60°, with 1% noise, shifted by up to 4 bins."""
    print("object   error: unshaken  shaken  aligned  worst ratio  error of the shifts (bins)")
    for kind, make in {"compact": random_object, "slab": slab}.items():
        rows = []
        for _ in range(trials):
            shapes, shifts = make(rng), without_sinusoid(rng.uniform(-4, 4, len(TILTS)), TILTS)
            still, moved = (shifted_views(shapes, TILTS, k * shifts) for k in (0, 1))
            noise = rng.normal(0, 0.01 * still.max(), still.shape)
            options: dict = {"centre": 63.5, "size": 128, "pixel_size": 1}
            options["thickness"] = 40 if kind == "slab" else None
            with warnings.catch_warnings(action="ignore"):  # that the views look unaligned
                results = [
                    reconstruct(m + noise, TILTS, align=align, **options)
                    for m, align in ((still, False), (moved, False), (moved, True))
                ]
            margin = (128 - len(results[0].image)) // 2
            truth = ellipse_image(shapes, 128)[margin : 128 - margin]
            errors = [pu.relative_error(truth, result.image) for result in results]
            found = results[2].alignment or scans.Alignment.none(TILTS)
            rows.append([*errors, errors[2] / errors[0], np.std(found.across - shifts)])
        (first, second, third, _, miss), worst = np.mean(rows, axis=0), np.max(rows, axis=0)[3]
        print(f"{kind:<16}{first:8.3f}{second:8.3f}{third:9.3f}{worst:13.2f}{miss:8.2f}")


def about_the_needle(views: np.ndarray, angles: np.ndarray) -> np.ndarray:
    """160 slices of 128 bins, without their air, about an axis through the needle.

    An alignment may put the needle anywhere, and the misfits would depend on that.
    """
    views = views[:, 40:200]
    views = np.nan_to_num(views - np.nanmedian(views, axis=(1, 2), keepdims=True))
    shadows = views.mean(axis=1) * (views.mean(axis=1) > 0.02 * views.mean(axis=1).max())
    places, waves = shadows @ np.arange(views.shape[2]) / shadows.sum(axis=1), sinusoids(angles)
    path = waves @ np.linalg.lstsq(waves, places)[0]
    moved = (
        ndimage.shift(view, (0, 63.5 - place)) for view, place in zip(views, path, strict=True)
    )
    return np.array([view[:, :128] for view in moved]).swapaxes(0, 1)


def misfits(slices: np.ndarray, angles: np.ndarray) -> str:
    """What least squares leave in every fourth slice, what breaks the consistency conditions,
    and how much each slice's mass varies."""
    A, masses = pu.FourierRadon(pu.Geometry(128, angles, 128)), slices.sum(axis=2)
    varying = np.linalg.norm(masses - masses.mean(axis=1, keepdims=True)) / np.linalg.norm(masses)
    operator = LinearOperator(
        (slices[0].size, 128**2),
        lambda u: A(u.reshape(A.image_shape)),
        lambda v: A.adjoint(v.reshape(slices[0].shape)),
    )
    sizes = np.linalg.norm(slices, axis=(1, 2))
    left = np.linalg.norm([lsqr(operator, m.ravel(), iter_lim=15)[3] for m in slices[::4]])
    shares = [Story.of(m, angles, 63.5, None).misfit().misfit for m in slices]
    laws = np.linalg.norm(shares * sizes) / np.linalg.norm(sizes)
    return f"{left / np.linalg.norm(sizes[::4]):9.3%}{laws:9.3%}{varying:9.3%}"


def needle(_: Random, __: int) -> None:
    """Our alignment of the measured tilt series, beside ETSpy's."""
    stacks, angles = {}, np.arange(-76.0, 77, 2)
    for name, file in {"as measured": "HAADF.mrc", "ETSpy": "HAADF_Aligned.hspy"}.items():
        with scans.read_scan(scans.example_path(file)) as scan:
            stacks[name] = np.asarray(scan.data[:, :, :], np.float32).swapaxes(1, 2)
    views = stacks["as measured"]
    print(alignment := scans.find_alignment(views, angles) or scans.Alignment.none(angles))
    stacks["ours"] = np.array([alignment.apply(view, k) for k, view in enumerate(views)])
    print(f"{'':<12} residual     laws   masses")
    for name, stack in stacks.items():
        print(f"{name:<12}{misfits(about_the_needle(stack, angles), angles)}")


def main() -> None:
    parts = {part.__name__: part for part in (coverage, alarms, faults, shaken, needle)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)} (default: all)")
    parser.add_argument("--trials", type=int, default=20, help="for each row")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    for name in arguments.parts or parts:
        print(f"\n{name}")
        parts[name](np.random.default_rng(arguments.seed), arguments.trials)


if __name__ == "__main__":
    main()
