"""The Fourier projector and the default command at full size, against ASTRA's CPU pair.

    python benchmarks/full_size.py [operator] [command] [growth]

A pair is one projection and one backprojection by ASTRA's strip projector, on one thread. It is
timed on one view in SPARSE, since its cost is the same for each. Run this on an idle machine.
"""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time
import timeit
from dataclasses import replace
from pathlib import Path

import numpy as np

import psido_utils as pu
from psido_utils import phantoms, scans

SPARSE = 12


def pair_seconds(operator: pu.Radon | pu.FourierRadon, repeats: int = 1) -> float:
    image = np.ones(operator.geometry.image_shape, np.float32)
    return min(timeit.repeat(lambda: operator.adjoint(operator(image)), number=1, repeat=repeats))


def astra_seconds(geometry: pu.Geometry) -> float:
    some = replace(geometry, angles=geometry.angles[::SPARSE])
    return pair_seconds(pu.Radon(some)) * len(geometry.angles) / len(some.angles)


def operator() -> None:
    beams = {
        "parallel": pu.Geometry(512, np.arange(0, 180, 0.25), 512),
        "fan": pu.Geometry(512, np.arange(0, 360, 0.5), 560, fan=pu.Fan(2769, 0)),
    }
    for name, geometry in beams.items():
        ours, astra = pair_seconds(pu.FourierRadon(geometry), 5), astra_seconds(geometry)
        print(f"{name}: {ours:.3f} s against {astra:.1f} s, {astra / ours:.0f} times faster")


def run(label: str, scan: Path, geometry: pu.Geometry, *options: str) -> None:
    """Time the whole command, with its start."""
    with tempfile.TemporaryDirectory() as folder:
        psido, start = Path(sys.executable).with_name("psido"), time.perf_counter()
        words = [str(psido), "reconstruct", str(scan), "--out", f"{folder}/image.npy", *options]
        usage = os.wait4(subprocess.Popen(words, stdout=subprocess.DEVNULL).pid, 0)
        seconds = time.perf_counter() - start
        assert usage[1] == 0, "the command failed"
    pairs, gigabytes = seconds / astra_seconds(geometry), usage[2].ru_maxrss / 1e6
    print(f"{label}: {seconds:.1f} s, {pairs:.2f} pairs, {gigabytes:.2f} GB", flush=True)


def simulated(bins: int, *options: str) -> None:
    geometry = pu.Geometry(bins, 30 + np.arange(0, 120, 120 / 720 * 1024 / bins), bins)
    sinogram = phantoms.add_noise(phantoms.ellipse_sinogram(phantoms.random_ellipses(0), geometry))
    with tempfile.TemporaryDirectory() as folder:
        np.savez(scan := Path(folder, "scan.npz"), data=sinogram, angles=geometry.angles)
        run(f"{len(sinogram)} views of {bins} bins {' '.join(options)}", scan, geometry, *options)


def command() -> None:
    simulated(1024)
    simulated(1024, "--method", "tv")
    with scans.read_scan(path := scans.example_path("htc2022_ta_full.mat")) as disc:
        run("the Helsinki fan", path, pu.Geometry(560, disc.angles, 560, fan=disc.fan))


def growth() -> None:
    for bins in (512, 2048):
        simulated(bins)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (operator, command, growth)}
    for name in sys.argv[1:] or parts:
        parts[name]()
