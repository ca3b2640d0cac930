"""The Helsinki challenge, on scans that the tests simulate."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from scipy.io import savemat

import psido_utils as pu
from psido_utils import helsinki, scans
from psido_utils.helsinki import rim, simulator
from psido_utils.helsinki.scans import FAN, HARDENING

SCRIPT = Path(__file__).parents[1] / "benchmarks" / "htc2022.py"
SHAPES = [
    pu.phantoms.Ellipse(0.02, -0.015, 235.15 / 256, 235.15 / 256),
    pu.phantoms.Ellipse(0.35, 0.3, 0.22, 0.13, 20, value=-1),
    pu.phantoms.Ellipse(-0.4, 0.1, 0.17, 0.12, 35, value=-1),
    pu.phantoms.Ellipse(0.1, -0.45, 0.2, 0.14, 10, value=-1),
]
REFERENCE = pu.phantoms.ellipse_image(SHAPES, 512) > 0.5


def measure(start, arc):
    """Hardened line integrals in closed form, with lifted air and noise."""
    angles = start + np.arange(2 * arc + 1) / 2
    geometry = pu.Geometry(512, angles, 560, fan=pu.Fan(4 * FAN.source_distance, 0))
    integrals = np.linspace(0, 3, 300)
    paths = pu.phantoms.ellipse_sinogram(SHAPES, geometry) / 4
    m = np.interp(paths, scans.correct_hardening(integrals, HARDENING), integrals) + 0.015
    return helsinki.DiscScan(m + np.random.default_rng(0).normal(0, 0.006, m.shape), angles)


def save(path, scan):
    distances = {"distanceSourceOrigin": 410.66, "distanceSourceDetector": 553.74}
    parameters = {"angles": scan.angles, "pixelSizePost": 0.2, **distances}
    savemat(path, {"CtDataLimited": {"sinogram": scan.sinogram, "parameters": parameters}})


def test_preparing_gives_path_lengths_even_across_zero_degrees():
    scan = measure(340, 40)
    geometry, paths = helsinki.prepare(scan._replace(angles=scan.angles % 360), calibrate=False)
    assert pu.relative_error(pu.phantoms.ellipse_sinogram(SHAPES, geometry), paths) < 0.005


def test_the_rim_makes_scans_of_different_hardness_agree():
    geometry, paths = helsinki.prepare(measure(70, 30), calibrate=False)
    soft, hard = (paths * (1 + rim.hardness_error(paths, hardness)) for hardness in (-1, 1))
    left = pu.relative_error(rim.calibrated(geometry, soft), rim.calibrated(geometry, hard))
    assert left < 0.2 * pu.relative_error(soft, hard)


def test_the_solid_disc_lies_on_the_rim_and_knowing_it_helps_tv():
    prepared = helsinki.prepare(measure(200, 40))
    outline = pu.phantoms.ellipse_image(SHAPES[:1], 512) > 0.5
    assert (
        pu.matthews_correlation(outline, helsinki.segment(helsinki.solid_disc(*prepared))) > 0.995
    )
    without, with_rim = (
        pu.matthews_correlation(REFERENCE, helsinki.segment(helsinki.tv_disc(*prepared, rim=on)))
        for on in (False, True)
    )
    assert 1 - with_rim < 0.75 * (1 - without)


def test_the_simulator_scans_the_image_that_it_returns():
    stream = helsinki.DiscStream()
    disc = helsinki.random_disc(5)
    exact = stream.scanners[7].radon(disc.reshape(128, 2, 128, 2).mean((1, 3)))
    simulated = simulator.simulate(disc, 7, np.random.default_rng(0))
    assert 0.002 < pu.relative_error(exact, simulated) < 0.08


def test_the_script_answers_each_scan_with_or_without_references(tmp_path):
    save(tmp_path / "htc2022_04b_limited.mat", measure(123.5, 60))
    save(tmp_path / "htc2022_07c_limited.mat", measure(290, 30))
    savemat(tmp_path / "htc2022_04b_recon_fbp_seg.mat", {"reconFullFbpSeg": REFERENCE})
    (tmp_path / "htc2022_01a_limited.mat").write_text("damaged")
    command = [sys.executable, SCRIPT, tmp_path, "--out", tmp_path / "out"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=600)
    assert done.returncode == 2 and "htc2022_01a_limited.mat" in done.stderr
    scores = {}
    for name in ("04b", "07c"):
        image = np.array(Image.open(tmp_path / "out" / f"htc2022_{name}_limited.png"))
        assert image.shape == (512, 512) and set(np.unique(image)) == {0, 255}
        scores[name] = pu.matthews_correlation(REFERENCE, image > 0)
    assert scores["04b"] > 0.98 and scores["07c"] > 0.95
    assert f"level 4 (60°): {scores['04b']:.4f} of 1" in done.stdout
    assert "level 7" not in done.stdout


def test_assumed_weights_take_an_arc_in_any_order_and_refuse_other_scanners():
    scan, fan = measure(330, 60), pu.Fan(4 * FAN.source_distance, 0)
    order = np.random.default_rng(0).permutation(len(scan.angles))
    given = {"scan": scan.sinogram[order], "angles": scan.angles[order] % 360, "fan": fan}
    given |= {"centre": 279.5, "size": 512, "pixel_size": None}
    result = pu.reconstruct(weights=helsinki.WEIGHTS, **given)
    assert result.pixel_size == 1 and pu.matthews_correlation(REFERENCE, result.image > 0.5) > 0.98
    for change, reason in [
        ({"fan": None}, "only for an acrylic disc"),
        ({"fan": pu.Fan(2000, 0)}, "only for an acrylic disc"),
        ({"centre": 285}, "only for an acrylic disc"),
        ({"angles": 2 * scan.angles}, "in steps of 0.5°"),
        ({"pixel_size": 2}, "square of 512 bins"),
    ]:
        with pytest.raises(pu.InputError, match=reason):
            pu.reconstruct(weights=helsinki.WEIGHTS, **given | change)


def test_other_weights_and_other_scans_are_refused(tmp_path):
    with pytest.raises(pu.InputError, match="family helsinki"):
        helsinki.DiscNetwork("psidonet-a")
    np.save(tmp_path / "plain.npy", np.ones((20, 560)))
    with pytest.raises(pu.InputError, match="not a scan of the challenge"):
        helsinki.read_disc(tmp_path / "plain.npy")
    with pytest.raises(pu.InputError, match="lacks views"):
        measure(0, 30).arc(10, 30)
