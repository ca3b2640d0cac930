"""The default method and its fallback, TV's λ, the map of trust, and the weights for discs."""

import numpy as np
import pytest
from test_reconstruct import OBJECT, project

import psido_utils as pu
from psido_utils import InputError, helsinki, scans
from psido_utils.phantoms import Ellipse, add_noise, ellipse_image, ellipse_sinogram
from psido_utils.reconstruction import reconstruct
from psido_utils.reconstruction.planning import Request, look_at, plan_for

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")

ARC = np.arange(17, 107, 2)
DISC_FAN = scans.flat_fan(410.66, 553.74, 0.2)


def planned(sinogram, angles, fan=None, **request):
    sinograms = scans.Sinograms(scans.Scan(sinogram, fan=fan), len(angles))
    survey = look_at(sinograms, np.asarray(angles, float), Request(**request))
    return plan_for(survey, Request(**request))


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
    _, method, assumed = planned(sinogram, angles, **options)
    assert method == "tv" and reason in assumed["method"]
    with pytest.warns(UserWarning, match=reason):
        assert planned(sinogram, angles, method="psidonet-a", **options)[1] == "psidonet-a"


@pytest.mark.parametrize(
    ("size", "pixel", "expected"),
    [(512, 0.125, "psidonet-a"), (520, 0.125, "tv"), (512, 0.0625, "tv")],
)
def test_a_short_arcs_wider_working_grid_is_in_range_up_to_a_limit(size, pixel, expected):
    angles, disc = np.arange(60, 120, 2), [Ellipse(0, 0, 0.9, 0.9)]
    sinogram = ellipse_sinogram(disc, pu.Geometry(64, angles))
    plan, method, _ = planned(sinogram, angles, size=size, pixel=pixel)
    assert plan.geometry.size > size
    assert method == expected


def test_the_default_has_the_grid_of_psidonet_x_or_else_of_tv():
    for angles, other in [(np.arange(10, 130), "psidonet-x"), (ARC, "tv")]:
        plan, method, _ = planned(project(angles, 200), angles)
        others = planned(project(angles, 200), angles, method=other)[0]
        assert (method, plan.size, plan.pixel) == ("psidonet-a", others.size, others.pixel)


def test_the_default_keeps_a_fan():
    fan = pu.Fan(200, 0)
    plan, method, _ = planned(project(ARC, 64, fan=fan), ARC, fan, size=64)
    assert method == "psidonet-a" and plan.geometry.fan and not plan.rebinned


def test_a_fans_fine_views_are_averaged():
    angles, fan = np.arange(121, 0, -1.0), pu.Fan(90, 0)
    plan, _, assumed = planned(sinogram := project(angles, fan=fan), angles, fan, size=32, pixel=1)
    assert "121 fan-beam views from 1° to 121°, averaged 4" in assumed["views"]
    assert len(plan.geometry.angles) == 31
    assert pu.relative_error(ellipse_sinogram(OBJECT, plan.geometry), plan.data(sinogram)) < 0.02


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
    sinogram = 0.0045 * ellipse_sinogram([Ellipse(0, 0, 0.92, 0.92)], geometry)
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
