"""Sound scans come out right with no option, and draw no warning."""

from functools import partial
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage

import psido_utils as pu
from benchmarks import scan_checks, sound_scans
from psido_utils import noise, scans
from psido_utils.phantoms import Ellipse, add_noise, ellipse_sinogram, random_ellipses
from psido_utils.scans.prepare.spikes import outliers

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")

SHARED = Path(__file__).absolute().parents[2] / "shared" / "cases" / "sound"
DATA = SHARED.parents[1] / "data"
ANGLES = np.arange(0, 180, 4)


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("kind", sound_scans.LIMITS, ids=lambda kind: kind.__name__)
def test_each_kind_meets_its_limit(kind, seed):
    case = kind(np.random.default_rng(seed))
    result = pu.reconstruct(case.data, case.angles, **case.options)
    assert case.error(result.image) < sound_scans.LIMITS[kind]
    assert result.alignment is None and result.centre == 63.5
    assert "subtracted" not in result.assumed.get("rays", "")


@pytest.mark.parametrize("kind", [sound_scans.negative, sound_scans.bath, sound_scans.implant])
def test_the_network_is_the_default_on_an_arc_and_beats_tv_there(kind):
    case = kind(np.random.default_rng(11), sound_scans.ARC)
    ours, by_tv = (pu.reconstruct(case.data, case.angles, method=x) for x in (None, "tv"))
    assert ours.method == "psidonet-a"
    assert case.error(ours.image) < case.error(by_tv.image)


@pytest.mark.parametrize("tilts", [range(-60, 61, 2), range(-65, 36, 2), range(120, 241, 3)])
def test_the_network_beats_tv_in_a_slab_of_known_thickness(tilts, monkeypatch):
    monkeypatch.setattr(sound_scans, "TILTS", np.array(tilts, float))
    case = sound_scans.thin_slab(np.random.default_rng(11))
    solve = partial(pu.reconstruct, case.data, case.angles, **case.options)
    ours = solve()
    assert ours.method == "psidonet-a" and ours.image.shape == (40, 128)
    assert case.error(ours.image) < 0.95 * case.error(solve(method="tv").image)


def test_a_wrong_thickness_draws_a_warning():
    case = sound_scans.slab(np.random.default_rng(11))
    with pytest.warns(UserWarning, match="unreliable"):
        pu.reconstruct(case.data, case.angles, thickness=2)


def test_an_axis_that_the_views_do_not_fix_is_doubted_if_it_is_wrong():
    case = sound_scans.bath(np.random.default_rng(11), np.arange(10.0, 170))
    pu.reconstruct(case.data[:, 12:-12], case.angles)
    with pytest.warns(UserWarning, match="centre"):
        pu.reconstruct(case.data[:, 24:], case.angles)


@pytest.mark.skipif(not (DATA / "needle").is_dir(), reason="needs the needle")
def test_a_misfit_that_no_axis_would_mend_casts_no_doubt_on_the_axis():
    result = pu.reconstruct(DATA / "needle" / "HAADF_Aligned.hspy", slice_index=107)
    assert result.centre == 127.5 and result.alignment is None


def test_both_engines_agree_in_a_slab():
    case = sound_scans.thin_slab(np.random.default_rng(11))
    solve = partial(pu.reconstruct, case.data, case.angles, **case.options)
    np.testing.assert_allclose(solve(engine="tensorflow").image, solve().image, atol=2e-3)


def test_weights_for_one_object_refuse_a_thickness():
    with pytest.raises(pu.InputError, match="leave out `thickness`"):
        pu.reconstruct(np.ones((9, 9)), range(9), weights="psidonet-a-helsinki", thickness=4)


def test_a_network_of_one_geometry_gives_a_stack_the_images_of_its_slices():
    disc = ellipse_sinogram([Ellipse(0.1, 0, 0.5, 0.4)], pu.Geometry())
    stack = np.arange(35)[:, None, None] % 7 * disc  # over one batch, and some are blank
    solve = partial(pu.reconstruct, stack, "30:150:1", method="psidonet-o")
    images = solve().image
    assert not images[::7].any()
    for index in (1, 34):
        np.testing.assert_allclose(images[index], solve(slice_index=index).image, atol=2e-3)
    assert images[34, 64, 70] == pytest.approx(6, rel=0.05)


def test_the_grid_covers_the_detector_whatever_the_slice_holds():
    geometry = pu.Geometry(40, ANGLES, 50)
    small, large = (ellipse_sinogram([Ellipse(0, 0.1, r, r)], geometry) for r in (0.1, 0.8))
    stack = np.roll([small, 0 * small, large], 3, axis=2)
    whole = pu.reconstruct(stack, ANGLES, method="tv", iterations=10)
    assert whole.image.shape == (3, 56, 56) and whole.pixel_size == 1
    for index, image in enumerate(whole.image):
        alone = pu.reconstruct(stack, ANGLES, method="tv", iterations=10, slice_index=index)
        np.testing.assert_allclose(alone.image, image, atol=1e-5)


def test_each_slice_has_its_own_assumptions():
    geometry = pu.Geometry(40, ANGLES, 40)
    objects = [Ellipse(0, 0, 0.5, 0.5)], [Ellipse(0, 0, 0.7, 0.7), Ellipse(0, 0, 0.3, 0.3, 0, -2)]
    stack = np.stack([ellipse_sinogram(shapes, geometry) for shapes in objects])
    result = pu.reconstruct(stack, ANGLES, method="tv")
    assert "negative in places (1 of 2 slices)" in result.assumed["method"]
    np.testing.assert_allclose(result.image[:, 20, 20], [1, -1], atol=0.1)


def test_fbp_of_a_wide_object_has_no_bright_rim():
    sinogram = ellipse_sinogram([Ellipse(0, 0, 1.3, 1.3)], pu.Geometry(64, ANGLES, 64))
    middle_row = pu.reconstruct(sinogram, ANGLES, method="fbp").image[32]
    np.testing.assert_allclose(middle_row, 1, atol=0.2)


def test_a_level_goes_unless_it_is_a_slab_or_the_user_keeps_it():
    tilts = np.arange(-60, 61, 4)
    grain = add_noise(ellipse_sinogram([Ellipse(0.1, 0, 0.2, 0.2)], pu.Geometry(48, tilts)), 0.005)
    film = 3 / np.cos(np.deg2rad(tilts))[:, None]
    np.testing.assert_allclose(scans.background(grain + film + 2, tilts), 2, atol=0.1)
    for level in (True, False):
        result = pu.reconstruct(grain + 2, tilts, method="fbp", level=level)
        assert ("subtracted" in result.assumed.get("rays", "")) == level


def test_bad_rays_cost_little():
    clean = ellipse_sinogram(random_ellipses(0), pu.Geometry(40, ANGLES))
    holed = np.where(np.random.default_rng(0).random(clean.shape) < 0.3, np.nan, clean)
    truth = pu.phantoms.ellipse_image(random_ellipses(0), 40)
    with pytest.warns(UserWarning, match="ignored"):
        image = pu.reconstruct(holed, ANGLES, method="tv", size=40).image
    whole = pu.reconstruct(clean, ANGLES, method="tv", size=40).image
    assert pu.relative_error(truth, image) < 1.1 * pu.relative_error(truth, whole)


def test_small_particles_in_noise_are_never_outliers():
    for rng in map(np.random.default_rng, range(100)):
        radii = rng.uniform(0.015, 0.06, 5)
        particles = [Ellipse(*rng.uniform(-0.6, 0.6, 2), radius, radius) for radius in radii]
        sinogram = ellipse_sinogram(particles, pu.Geometry(128, sound_scans.TILTS, 128))
        assert not scans.outliers(add_noise(sinogram, 0.02, rng), sound_scans.TILTS).any()


@pytest.mark.parametrize("blur", [0, 1, 1.5])
@pytest.mark.parametrize("step", [1, 3])
def test_noise_is_measured_at_its_true_level(blur, step):
    rng = np.random.default_rng(0)
    angles = rng.permutation(np.arange(0, 180, step) + rng.uniform(-0.3, 0.3, 180 // step))
    clean = ellipse_sinogram(random_ellipses(0), pu.Geometry(128, angles))
    white = rng.normal(0, 1, clean.shape)
    blurred = ndimage.gaussian_filter(white, (0, blur))  # which leaves its coarse part as it is
    assert noise.coarse_noise(clean + blurred, angles) == pytest.approx(1, rel=0.25)


def test_noise_that_grows_with_the_signal_is_not_read_from_the_air():
    rng = np.random.default_rng(0)
    needle = [Ellipse(0.1, 0, 0.25, 0.25, value=30)]
    counts = rng.poisson(ellipse_sinogram(needle, pu.Geometry(256, ANGLES, 256)) + 1)
    in_matter = np.sqrt(counts.max())
    assert noise.coarse_noise(1.0 * counts, ANGLES) == pytest.approx(in_matter, rel=0.25)


def test_an_empty_slice_loses_its_level_with_the_rest_of_the_stack():
    disc = ellipse_sinogram([Ellipse(0, 0.1, 0.5, 0.5, value=100)], pu.Geometry(40, ANGLES, 50))
    halo = 2 * np.hanning(50)
    stack = 500 + np.stack([disc, disc, 0 * disc + halo])
    images = pu.reconstruct(stack, ANGLES, method="fbp").image
    assert abs(images[2]).max() < 0.2
    stack[2] = 2 + halo
    result = pu.reconstruct(stack - [[[500]], [[500]], [[0]]], ANGLES, method="tv", level=False)
    assert "wider" not in result.assumed["method"]


def test_flickering_views_do_not_free_the_object_from_its_bound():
    rng = np.random.default_rng(0)
    tilts = np.arange(-76, 77, 2)
    clean = ellipse_sinogram([Ellipse(0.2, 0, 0.25, 0.25)], pu.Geometry(96, tilts, 96))
    gains = 1 + 0.03 * tilts / 76 + rng.normal(0, 0.01, len(tilts))
    result = pu.reconstruct(add_noise(clean * gains[:, None], 0.002, rng), tilts, method="tv")
    assert result.image.min() >= 0 and "wider" not in result.assumed["method"]


@pytest.mark.skipif(not SHARED.is_dir(), reason="needs the shared cases")
@pytest.mark.parametrize(
    ("name", "limit", "options"),
    [
        ("negative", 0.05, {}),
        ("faint-part", 0.2, {}),
        ("bath", 0.06, {}),
        ("ends-covered", 0.03, {}),
        ("slab", 0.39, {}),
        ("slab", 0.2, {"thickness": 40}),
        ("thick", 0.09, {}),
        ("implant", 0.05, {}),
        ("blurred-noise", 0.09, {}),
        ("unaligned", 0.06, {}),
    ],
)
def test_the_shared_cases(name, limit, options):
    truth = np.load(SHARED / "truth" / f"{name}.npz")
    image = pu.reconstruct(SHARED / f"{name}.npz", **options).image
    case = sound_scans.Case(None, None, truth["image"], truth["region"])
    assert case.error(image) < limit


def test_grains_that_line_up_in_one_view_are_no_outlier():
    for seed in range(12):
        case = sound_scans.slab(np.random.default_rng(seed))
        assert not outliers(case.data, case.angles).any()


def test_a_shaken_slab_keeps_its_matter():
    rng, tilts = np.random.default_rng(0), scan_checks.TILTS
    for _ in range(10):
        views = scan_checks.shifted_views(scan_checks.slab(rng), tilts, rng.uniform(-4, 4, 61))
        assert not scans.background(add_noise(views, 0.01, rng), tilts).any()


def test_a_short_noisy_arc_draws_no_doubt_about_its_axis():
    geometry = pu.Geometry(48, range(60, 120, 2))
    for sinogram in pu.Dataset("validation", geometry, noise=0.02).take(8)[1]:
        assert pu.reconstruct(sinogram, geometry.angles, size=48).centre == (geometry.bins - 1) / 2


def test_blurred_noise_at_the_detectors_ends_is_no_matter():
    for seed in range(100, 108):
        assert not scans.is_truncated(sound_scans.blurred_noise(np.random.default_rng(seed)).data)
