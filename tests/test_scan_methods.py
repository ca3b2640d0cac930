"""The default method and its fallback, TV's λ, the map of trust, and the weights for discs."""

import numpy as np
import pytest
from test_reconstruct import OBJECT, project

import psido_utils as pu
from psido_utils import InputError, helsinki, scans
from psido_utils.cli import main
from psido_utils.phantoms import Ellipse, add_noise, ellipse_image, ellipse_sinogram
from psido_utils.reconstruction import reconstruct

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")

ARC = np.arange(17, 107, 2)
DISC_FAN = scans.flat_fan(410.66, 553.74, 0.2)


@pytest.mark.parametrize(
    ("angles", "size", "noise", "reason"),
    [
        (np.arange(30), 64, 0, "arc of 30°"),
        (np.arange(0, 180, 10), 64, 0, "10° apart"),
        (ARC, 32, 0, "grid of 32 pixels"),
        (ARC, 64, 0.1, "noise"),
    ],
)
def test_outside_its_range_the_default_is_tv_and_says_why(angles, size, noise, reason):
    sinogram = add_noise(project(angles, size), noise)
    options = {"size": size, "centre": (sinogram.shape[1] - 1) / 2}
    result = reconstruct(sinogram, angles, **options)
    assert result.method == "tv" and reason in result.assumed["method"]
    with pytest.warns(UserWarning, match=reason):
        assert reconstruct(sinogram, angles, method="psidonet-a", **options).method == "psidonet-a"


def test_the_default_keeps_a_fan():
    fan = pu.Fan(200, 0)
    result = reconstruct(project(ARC, 64, fan=fan), ARC, fan=fan, size=64, pixel_size=1)
    assert result.method == "psidonet-a" and "45 fan-beam views" in result.assumed["views"]
    assert pu.relative_error(ellipse_image(OBJECT, 64), result.image) < 0.2


def test_a_users_own_function_gets_a_centred_scan():
    def mine(sinograms, geometry):
        return pu.fbp(pu.Radon(geometry), sinograms)

    angles = np.arange(0, 180, 3)
    result = reconstruct(np.roll(7 * project(angles), 3, 1), angles, method=mine, size=32)
    assert result.method == "mine"
    assert pu.relative_error(7 * ellipse_image(OBJECT, 32), result.image) < 0.12


def test_sirt_lies_between_fbp_and_tv():
    sinogram, truth = add_noise(project(ARC)), ellipse_image(OBJECT, 32)
    images = (reconstruct(sinogram, ARC, method=m, size=32).image for m in ("tv", "sirt", "fbp"))
    errors = [pu.relative_error(truth, image) for image in images]
    assert errors == sorted(errors)


@pytest.mark.parametrize("angles", [np.arange(-60, 61, 3), np.arange(0, 180, 4)])
def test_compare_ranks_as_the_truth_would(angles, tmp_path, capsys):
    truth, sinogram = ellipse_image(OBJECT, 32), add_noise(project(angles), 0.03)
    result = pu.compare(sinogram, angles, ["fbp", "tv", "sirt"], size=32)
    true_errors = [pu.relative_error(truth, image) for image in result.images.values()]
    assert true_errors == sorted(true_errors)
    assert {angles[0], angles[-1]} <= set(result.held_out)

    np.savez(scan := tmp_path / "a.npz", data=sinogram, angles=angles)
    command = f"compare {scan} --size 32 --method fbp --method tv --out {tmp_path / 'a.png'}"
    assert main(command.split()) == 0
    assert capsys.readouterr().out.splitlines()[-3].split()[0] == "tv"
    assert (tmp_path / "a.png").stat().st_size


def test_shipped_default_beats_tv():
    sinogram, truth = add_noise(project(ARC, 64)), ellipse_image(OBJECT, 64)
    default, tv = (reconstruct(sinogram, ARC, method=name, size=64) for name in (None, "tv"))
    assert default.method == "psidonet-a"
    assert pu.relative_error(truth, default.image) < pu.relative_error(truth, tv.image)


def test_each_slice_gets_the_lambda_of_its_noise():
    stack = np.stack([add_noise(project(ARC), level) for level in (0.003, 0.04)])
    options = {"method": "tv", "size": 32, "centre": 24, "iterations": 10}
    result = reconstruct(stack, ARC, **options)
    low, high = map(float, result.assumed["method"].split("= ")[1].split()[:3:2])
    assert high > 3 * low
    alone = reconstruct(stack[1], ARC, lam=high, **options)
    assert pu.relative_error(alone.image, result.image[1]) < 1e-3


def test_the_map_of_trust_has_the_images_grid_and_units(tmp_path):
    stack = np.stack([project(ARC), 100 * project(ARC)])
    options = {"method": "tv", "size": 32, "iterations": 30}
    result = reconstruct(stack, ARC, trust=tmp_path / "trust.npy", **options)
    doubt = np.load(tmp_path / "trust.npy")
    np.testing.assert_array_equal(doubt, result.trust)
    assert pu.relative_error(100 * doubt[0], doubt[1]) < 0.01
    errors = abs(result.image[0] - ellipse_image(OBJECT, 32))
    assert np.corrcoef(errors.ravel(), doubt[0].ravel())[0, 1] > 0.5


def test_shipped_kind_of_weights_for_discs(tmp_path):
    from psido_utils.networks import PsiDONetA, PsiDONetAConfig

    config = PsiDONetAConfig(warmup=4, stages=1, channels=(4,), assumes="helsinki")
    PsiDONetA(config).export_weights(weights := tmp_path / "discs.npz")
    angles = np.arange(340, 400, 0.5) % 360
    geometry = pu.Geometry(512, angles, 560, fan=DISC_FAN)
    sinogram = 0.0045 * ellipse_sinogram([Ellipse(0, 0, 0.92, 0.92)], geometry).astype(float)
    options = {"fan": DISC_FAN, "weights": weights, "centre": 279.5}

    result = reconstruct(sinogram, angles, keep=(-15, 15.5), **options)
    prepared = helsinki.prepare(helsinki.DiscScan(sinogram[10:71], angles[10:71]))
    expected = helsinki.DiscNetwork(weights)(*prepared).clip(0, 1)
    np.testing.assert_allclose(result.image, expected, atol=1e-4)
    assert result.pixel_size == 4 and "acrylic disc" in result.assumed["method"]
    mistakes = {"arc of 30°": {"keep": (0, 10)}, "`size` from": {"size": 64}}
    for words, mistake in mistakes.items():
        with pytest.raises(InputError, match=words):
            reconstruct(sinogram, angles, **options, **mistake)
    with pytest.raises(InputError, match="only for an acrylic disc"):
        reconstruct(project(ARC), ARC, weights=weights)
