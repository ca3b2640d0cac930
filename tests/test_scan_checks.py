"""The checks against the physics: each fault is mended or named, and sound scans pass."""

import re
import warnings

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

import psido_utils as pu
from benchmarks import scan_checks
from psido_utils import InputError, scans
from psido_utils.cli import main
from psido_utils.phantoms import Ellipse, ellipse_sinogram
from psido_utils.reconstruction import reconstruct

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")

PARTS = [Ellipse(0.4, 0.3, 0.3, 0.25, 10, 0.02), Ellipse(-0.45, 0.1, 0.2, 0.15, 70, 0.03)]
PARTS.append(Ellipse(0.3, -0.45, 0.15, 0.15, value=0.04))
BODY = [Ellipse(0, 0, 0.9, 0.9, value=0.05), *PARTS]
HALF, FULL, TILTS = np.arange(0, 180, 3.0), np.arange(0, 360, 3.0), np.arange(-60, 61, 3.0)
FAN, SIZE, BINS, MIDDLE = pu.Fan(110, 0), 48, 81, 40


def project(angles=HALF, shapes=PARTS, fan=None, bins=BINS):
    return ellipse_sinogram(shapes, pu.Geometry(SIZE, angles, bins, fan=fan)).astype(float)


def noisy(sinogram, level, seed=0):
    return np.random.default_rng(seed).normal(sinogram, level * sinogram.max())


def fbp(scan, angles=HALF, **options):
    return reconstruct(scan, angles, **{"method": "fbp", "size": SIZE, "pixel_size": 1, **options})


def error(result, angles=HALF, shapes=PARTS):
    """Against the image from a faultless scan."""
    return pu.relative_error(fbp(project(angles, shapes), angles).image, result.image)


BACKGROUNDS = {
    "level": 0.3,
    "above the object": 4.0,
    "negative": -0.2,
    "fading": np.linspace(0, 0.03, len(HALF))[:, None],
    "flickering": np.random.default_rng(0).normal(0, 0.03, (len(HALF), 1)),
    "sloping": np.linspace(0.1, 0.25, BINS),
}


@pytest.mark.parametrize("shapes", [PARTS, BODY], ids=["parts", "body"])
@pytest.mark.parametrize("name", BACKGROUNDS)
def test_a_background_moves_neither_the_axis_nor_the_image(name, shapes):
    result = fbp(np.roll(noisy(project(shapes=shapes), 0.002), 4, axis=1) + BACKGROUNDS[name])
    assert result.centre == pytest.approx(MIDDLE + 4, abs=0.1)
    assert error(result, shapes=shapes) < 0.03


@pytest.mark.parametrize("arc", [90, 120])
def test_faint_matter_that_passes_the_detectors_ends_is_no_drift(arc):
    # As a patient's table does: it is too faint for the shadow, and lies to one side.
    angles = 90 - arc / 2 + np.arange(arc)
    scene = [*BODY, Ellipse(0.2, -0.3, 1.3, 1.3, value=0.0012)]
    found, bar = scans.find_centre(noisy(project(angles, scene), 0.005), angles)
    assert bar < 0.1
    assert found == pytest.approx(MIDDLE, abs=3 * bar)


def test_particles_on_a_tilted_film():
    particles = [Ellipse(0.9, 0.1, 0.1, 0.1), Ellipse(0.7, -0.15, 0.15, 0.1)]
    film = 0.4 / np.cos(np.deg2rad(TILTS))[:, None]
    found, _ = scans.find_centre(noisy(project(TILTS, particles) + film, 0.003), TILTS)
    assert found == pytest.approx(MIDDLE, abs=0.3)


@pytest.mark.parametrize("bins", [21, 31, 39])
def test_a_wide_object_is_no_background(bins):
    assert not scans.background(noisy(project(shapes=BODY, bins=bins), 0.02)).any()


def test_noise_is_no_background():
    assert abs(scans.background(noisy(project(), 0.05))).max() < 0.005 * project().max()


@pytest.mark.parametrize("height", [0.6, 1000, -0.6])
@pytest.mark.parametrize(
    "where",
    [np.s_[20, 35], np.s_[0, 2], np.s_[30:32, 50:52], np.s_[[3, 9, 9, 40], [60, 12, 44, 0]]],
    ids=["object", "air", "cluster", "several"],
)
def test_outliers_are_ignored_and_counted(where, height):
    sinogram = project()
    sinogram[where] += height * sinogram.max()
    with pytest.warns(UserWarning, match=f"ignored {np.size(sinogram[where])} of .*outliers"):
        assert error(fbp(sinogram)) < 0.02


def test_outliers_in_every_view():
    sinogram, rng = project(), np.random.default_rng(0)
    sinogram[range(len(HALF)), rng.integers(BINS, size=len(HALF))] += rng.uniform(1, 9, len(HALF))
    with pytest.warns(UserWarning, match="outliers"):
        assert error(fbp(sinogram)) < 0.05


@pytest.mark.parametrize(
    "thin", [Ellipse(0.8, 0, 0.02, 0.02, 0, 2), Ellipse(0, 0, 0.9, 0.01, 0, 1)]
)
def test_a_wire_and_a_plate_are_no_outliers(thin):
    angles = np.arange(0, 180, 6)
    assert not scans.outliers(noisy(project(angles, [*PARTS, thin]), 0.002), angles).any()


def test_grains_that_enter_the_field_are_no_outliers():
    make = scan_checks.sound_kinds(np.random.default_rng(6))["slab"]
    for trial in map(make, [60, 120] * 6):
        assert not scans.outliers(trial.sinogram, trial.angles).any()
    trial.sinogram[0, 0] = 100
    assert scans.outliers(trial.sinogram, trial.angles)[0, 0]


@pytest.mark.parametrize("drift", ["film", "fading"])
def test_crossing_particles_under_a_drift_are_no_outliers(drift):
    film = 0.1 / np.cos(np.deg2rad(TILTS))
    air = (film if drift == "film" else np.linspace(0, 0.1, len(TILTS)))[:, None]
    for rng in map(np.random.default_rng, range(40)):
        radii = rng.uniform(0.015, 0.12, 6)
        particles = [Ellipse(*rng.uniform(-0.6, 0.6, 2), radius, radius) for radius in radii]
        sinogram = ellipse_sinogram(particles, pu.Geometry(128, TILTS))
        sinogram = sinogram / sinogram.max() + air
        assert not scans.outliers(sinogram, TILTS).any()
        view, place = rng.integers(sinogram.shape)
        sinogram[view, place] += 1
        assert scans.outliers(sinogram, TILTS)[view, place]


@pytest.mark.parametrize("fan", [None, FAN], ids=["parallel", "fan"])
@pytest.mark.parametrize("shapes", [PARTS, BODY], ids=["parts", "body"])
@pytest.mark.parametrize("axis", [5.0, 9.3, 35.5])
def test_a_full_turn_about_an_offset_axis(axis, shapes, fan):
    bins = 44
    whole = project(FULL, shapes, fan)
    sinogram = ndimage.shift(whole, (0, axis - MIDDLE))[:, :bins]
    result = fbp(noisy(sinogram, 0.002), FULL, fan=fan)
    assert result.centre == pytest.approx(axis, abs=0.15)
    # Shifting by a part of a bin blurs the edges, so we compare what is coarser than that.
    images = ndimage.gaussian_filter([fbp(whole, FULL, fan=fan).image, result.image], (0, 1, 1))
    assert pu.relative_error(*images) < 0.03


def test_the_axis_comes_from_all_views_whatever_is_kept():
    sinogram = np.roll(noisy(project(FULL), 0.02), 3, axis=1)
    assert fbp(sinogram, FULL, keep=(10, 50)).centre == fbp(sinogram, FULL).centre


@pytest.mark.parametrize("arc", [90, 180, 360])
def test_the_error_bar_covers_the_axis_as_often_as_it_claims(arc):
    angles, rng = np.arange(0, arc, 3), np.random.default_rng(0)
    clean, misses = np.roll(project(angles), 2, axis=1), []
    for seed in range(60):
        drift = np.linspace(0, rng.uniform(-0.04, 0.04), len(angles))[:, None]
        found, bar = scans.find_centre(noisy(clean, 0.015, seed) + drift, angles)
        misses.append(abs(found - MIDDLE - 2) / bar)
    assert 0.5 < np.mean(np.less(misses, 1)) < 0.85
    assert np.mean(np.less(misses, 2)) > 0.85


@pytest.mark.parametrize("shapes", [PARTS, BODY], ids=["parts", "body"])
def test_shifted_views_are_named(shapes):
    centres = np.random.default_rng(0).normal(MIDDLE, 1.5, len(TILTS))
    shaken = noisy(scans.resample_detector(project(TILTS, shapes), centres), 0.002)
    diagnosis = scans.diagnose(shaken, TILTS, MIDDLE)
    assert diagnosis.cause == "alignment" and "unaligned" in diagnosis.warning


@pytest.mark.parametrize("shapes", [PARTS, BODY], ids=["parts", "body"])
@pytest.mark.parametrize(
    ("true", "fan", "spoil", "told", "cause", "words"),
    [
        (HALF, None, np.copy, {"angles": 2 * HALF}, "angles", "about 180° and not 360°"),
        (FULL, None, np.copy, {"angles": FULL / 2}, "angles", "about 360° and not 180°"),
        (FULL, FAN, np.copy, {}, "fan", r"source is about 1[01]\d bins"),
        (FULL, FAN, np.fliplr, {"fan": FAN}, "fan", "fan is mirrored"),
        (FULL, None, np.copy, {"fan": FAN}, "fan", "parallel beam"),
        (HALF, None, np.copy, {"centre": MIDDLE + 3}, "centre", "axis at bin 40.0"),
    ],
)
def test_a_misfit_names_its_cause(shapes, true, fan, spoil, told, cause, words):
    sinogram = noisy(spoil(project(true, shapes, fan)), 0.002)
    with warnings.catch_warnings(record=True, action="always") as said:
        result = fbp(sinogram, **{"angles": true, **told})
    assert result.diagnosis.cause == cause
    assert result.diagnosis.warning in [str(warning.message) for warning in said]
    assert re.search(words, result.diagnosis.warning)


@pytest.mark.parametrize("seed", range(4))
def test_a_needle_whose_brightness_varies_is_no_fan(seed):
    angles, rng = np.arange(-76, 77, 2), np.random.default_rng(seed)
    views = ellipse_sinogram([Ellipse(0, 0, 0.26, 0.24)], pu.Geometry(256, angles, 256))
    gains = 1 + rng.normal(0, np.where(abs(angles) > 64, 0.04, 0.002))
    assert scans.diagnose(noisy(views * gains[:, None], 0.001), angles, 127.5).cause is None


def test_shuffled_angles_are_a_misfit():
    shuffled = np.random.default_rng(0).permutation(HALF)
    assert scans.diagnose(project(), shuffled, MIDDLE).cause == "unknown"


@pytest.mark.parametrize("angles", [TILTS, HALF, FULL], ids=len)
@pytest.mark.parametrize(("level", "hardening"), [(0, 0), (0.05, 0), (0.001, 0.15)])
def test_sound_scans_pass(angles, level, hardening):
    for shapes in (PARTS, BODY):
        clean = project(angles, shapes)
        diagnosis = scans.diagnose(
            noisy(clean - hardening * clean**2 / clean.max(), level), angles, MIDDLE
        )
        assert diagnosis.cause is None
        if level == 0.05:
            assert diagnosis.misfit == pytest.approx(diagnosis.noise, rel=0.2)


@pytest.mark.parametrize("kind", scan_checks.sound_kinds(None))
def test_awkward_sound_scans_draw_no_objection_and_keep_their_axis(kind):
    make = scan_checks.sound_kinds(np.random.default_rng(1))[kind]
    for trial in map(make, (120, 180)):
        assert scan_checks.objection(trial) == "none"
        assert not scan_checks.is_misplaced(trial)


def test_the_axis_of_an_object_without_mass():
    opposed = [Ellipse(0.4, 0.1, 0.3, 0.3), Ellipse(-0.4, -0.3, 0.3, 0.3, value=-1)]
    sinogram = np.roll(noisy(project(TILTS, opposed), 0.005), 3, axis=1)
    found, bar = scans.find_centre(sinogram, TILTS)
    assert bar < 0.3
    assert found == pytest.approx(MIDDLE + 3, abs=3 * bar)


def tilt_series(slices):
    """``[slice, view, bin]`` of an object that tapers along the axis."""
    return np.hanning(slices + 2)[1:-1, None, None] * project(TILTS)


@pytest.mark.parametrize("slices", [12, BINS])
@pytest.mark.parametrize("axes", [(1, 0, 2), (1, 2, 0), (2, 1, 0)])
def test_the_data_say_which_axis_is_the_detector(axes, slices):
    stack = noisy(tilt_series(slices), 0.01) + np.linspace(0.1, 0.2, len(TILTS))[:, None]
    found = fbp(stack.transpose(axes), TILTS, slice_index=6)
    told = fbp(stack, TILTS, slice_index=6, layout="slice,view,bin")
    np.testing.assert_allclose(found.image, told.image, atol=1e-6)


def test_views_that_change_both_ways_are_refused():
    views = tilt_series(BINS).swapaxes(0, 1)
    with pytest.raises(InputError, match="layout='view,bin,slice'"):
        fbp(views + views.swapaxes(1, 2), TILTS)


def test_stripes_are_removed_on_request():
    pytest.importorskip("algotom")
    striped = project(shapes=BODY)
    striped[:, [30, 47, 52]] += [0.5, -0.4, 0.4]
    before, after = (fbp(striped, centre=MIDDLE, remove_stripes=on) for on in (False, True))
    assert error(after, shapes=BODY) < error(before, shapes=BODY) / 3


def test_the_report_sheet(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    warnings.simplefilter("always")  # pytest restores the filters
    np.save("scan.npy", project())
    command = "reconstruct scan.npy --angles 0:360:6 --method tv --iterations 5 --out a.npy"
    assert main(f"{command} --report a.png".split()) == 0
    printed = capsys.readouterr()
    assert "check --angles" in printed.err and "leaves a residual" in printed.out
    assert np.asarray(Image.open("a.png").convert("L")).std() > 20
    for name, cause in {"a.gif": ".png", "absent/a.png": "cannot write"}.items():
        assert main(f"{command} --report {name}".split()) == 2
        assert cause in capsys.readouterr().err
    assert main(f"{command} --out b.png --report b.png".split()) == 2


def test_few_photons_are_no_outliers():
    """Their logarithms have a long tail, and no counts say which rays are starved."""
    rng = np.random.default_rng(0)
    starved = scan_checks.sound_kinds(rng)["few photons"]
    trials = map(starved, [40, 60, 120, 180] * 50)
    ignored = [t.sinogram[scans.outliers(t.sinogram, t.angles)] for t in trials]
    # A ray with no photon at all measures nothing, and may go.
    assert np.concatenate(ignored) == pytest.approx([np.log(2000 / 0.5)])
