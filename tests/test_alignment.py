"""Shaken tilt series are aligned, and all others are left alone."""

import numpy as np
import pytest

from benchmarks import scan_checks
from psido_utils import InputError, reconstruct, scans
from psido_utils.scans.checks import matching

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")

TILTS = np.arange(-60.0, 61, 4)
SLICES, BINS = 40, 64


def shake(rng, size, angles=TILTS):
    return scan_checks.without_sinusoid(rng.uniform(-size, size, len(angles)), angles)


def one_slice(rng, make, shifts, angles=TILTS):
    clean = scan_checks.shifted_views(make(rng), angles, shifts)
    return rng.normal(clean, 0.01 * clean.max())[:, None]


def pictures(points, truth):
    """Gaussian particles at ``[point, (x, y, z)]``, about the axes that ``truth`` gives."""
    theta, tilt = np.deg2rad(TILTS)[:, None], np.deg2rad(truth.tilt)
    x, y, z = np.transpose(points)
    s = x * np.cos(theta) + y * np.sin(theta)
    rows = (SLICES - 1) / 2 + truth.along[:, None] + z * np.cos(tilt) - s * np.sin(tilt)
    columns = (BINS - 1) / 2 + truth.across[:, None] + z * np.sin(tilt) + s * np.cos(tilt)
    down, across = (
        np.exp(-((np.arange(count) - places[..., None]) ** 2) / 6)
        for count, places in ((SLICES, rows), (BINS, columns))
    )
    return down.swapaxes(1, 2) @ across


@pytest.mark.parametrize(
    ("make", "size", "limit"),
    [(scan_checks.random_object, 4, 0.15), (scan_checks.slab, 4, 0.2), (scan_checks.slab, 10, 0.4)],
)
def test_one_slice_is_aligned_in_any_order(make, size, limit):
    rng = np.random.default_rng(0)
    shifts, order = shake(rng, size), rng.permutation(len(TILTS))
    found = scans.find_alignment(one_slice(rng, make, shifts)[order], TILTS[order] % 360)
    assert np.std(found.across - shifts[order]) < limit
    assert not found.along.any() and found.tilt == 0


def test_a_slow_drift_about_an_offset_axis():
    angles = np.arange(0.0, 180, 6)
    shifts = 8 + scan_checks.without_sinusoid(2 * np.cos(np.deg2rad(3 * angles)), angles)
    views = one_slice(np.random.default_rng(0), scan_checks.random_object, shifts, angles)
    miss = scans.find_alignment(views, angles).across - shifts
    # No data fix the sinusoid, which only moves the object.
    np.testing.assert_allclose(scan_checks.without_sinusoid(miss, angles), 0, atol=0.15)
    assert abs(miss).max() < 1


def test_further_views_follow_their_neighbours(monkeypatch):
    monkeypatch.setattr(matching, "MOST_VIEWS", 25)
    rng, angles = np.random.default_rng(0), np.arange(-60.0, 61)
    shifts = shake(rng, 6, angles)
    found = scans.find_alignment(one_slice(rng, scan_checks.random_object, shifts, angles), angles)
    assert np.std(found.across - shifts) < 0.15


@pytest.mark.parametrize(
    ("count", "box"), [(30, [14, 14, 12]), (300, [80, 6, 30])], ids=["compact", "slab"]
)
def test_a_stack_is_aligned_both_ways_and_its_axis_set_upright(count, box):
    rng = np.random.default_rng(0)
    points, along = rng.uniform(-1, 1, (count, 3)) * box, rng.uniform(-3, 3, len(TILTS))
    truth = scans.Alignment(shake(rng, 3), along - along.mean(), 4)
    views = pictures(points, truth)
    found = scans.find_alignment(rng.normal(views, 0.02), TILTS)
    assert found.tilt == pytest.approx(4, abs=0.7)
    aligned = np.array([found.apply(view, index) for index, view in enumerate(views)])
    still = pictures(points, scans.Alignment.none(TILTS))
    assert np.nanstd(aligned - still) < 0.15 * np.std(views - still)
    assert scans.find_alignment(rng.normal(still, 0.02), TILTS) is None


def test_a_shaken_stack_becomes_the_volume_of_the_still_one(tmp_path):
    rng = np.random.default_rng(0)
    points, along = rng.uniform(-1, 1, (30, 3)) * [14, 14, 12], rng.uniform(-3, 3, len(TILTS))
    truth = scans.Alignment(shake(rng, 3), along - along.mean(), 4)
    still, shaken = (
        rng.normal(pictures(points, moves), 0.02) for moves in (scans.Alignment.none(TILTS), truth)
    )
    options = {"method": "sirt", "iterations": 20, "layout": "view,slice,bin"}
    wanted = reconstruct(still, TILTS, **options).image
    files = {"shifts": tmp_path / "shifts.xf", "report": tmp_path / "sheet.png"}
    found = reconstruct(shaken, TILTS, **options, **files).image
    assert np.linalg.norm(found - wanted) < 0.2 * np.linalg.norm(wanted)
    assert np.loadtxt(files["shifts"]).shape == (len(TILTS), 6) and files["report"].stat().st_size


def test_a_leaning_axis_alone_is_found():
    points = [(2 * np.sin(z), 3, z) for z in range(-16, 17, 2)]
    views = pictures(points, scans.Alignment(0 * TILTS, 0 * TILTS, -5))
    found = scans.find_alignment(np.random.default_rng(0).normal(views, 0.01), TILTS)
    assert found.tilt == pytest.approx(-5, abs=0.5)


def test_other_faults_are_no_shifts():
    rng = np.random.default_rng(0)
    views = one_slice(rng, scan_checks.random_object, 0 * TILTS)
    fan = scan_checks.simulate(rng, 360, scan_checks.random_fan(rng), step=4)
    assert scans.find_alignment(np.roll(views, 5, axis=2), TILTS) is None
    assert scans.find_alignment(views, 2 * TILTS) is None
    assert scans.find_alignment(views, rng.permutation(TILTS)) is None
    assert scans.find_alignment(fan.sinogram[:, None], fan.angles) is None
    assert scans.find_alignment(rng.normal(size=views.shape), TILTS) is None
    assert scans.find_alignment(0 * views, TILTS) is None
    with pytest.raises(InputError, match="view, slice, bin"):
        scans.find_alignment(views[:, 0], TILTS)


def test_what_was_not_measured_is_nan_and_does_not_spread():
    picture = np.arange(24.0).reshape(3, 8)
    picture[2, 4] = np.nan
    aligned = scans.Alignment(np.array([2.0]), np.array([1.0])).apply(picture, 0)
    expected = np.pad(picture[1:, 2:], [(0, 1), (0, 2)], constant_values=np.nan)
    np.testing.assert_allclose(aligned, expected, atol=1e-3)


def test_binning_is_undone():
    whole = scans.Alignment(np.array([1.0]), np.array([-1.0]), 2).scaled(3)
    assert (whole.across[0], whole.along[0], whole.tilt) == (3, -3, 2)


@pytest.mark.parametrize("is_transposed", [False, True])
def test_imods_transforms_move_a_particle_as_we_do(tmp_path, is_transposed):
    def place(picture):
        """``(X, Y)`` from the middle."""
        indices = np.indices(picture.shape) - (np.reshape(picture.shape, (2, 1, 1)) - 1) / 2
        return np.nansum(indices * picture, axis=(1, 2))[::-1] / np.nansum(picture)

    alignment = scans.Alignment(np.linspace(-3, 4, len(TILTS)), np.linspace(2, -1, len(TILTS)), 7)
    alignment.write_xf(tmp_path / "a.xf", is_transposed)
    line, view = np.loadtxt(tmp_path / "a.xf")[3], pictures([(9, -4, 6)], alignment)[3]
    matrix, aligned = line[:4].reshape(2, 2), alignment.apply(view, 3)
    expected = place(aligned[::-1] if is_transposed else aligned)
    moved = matrix @ place(view.T if is_transposed else view) + line[4:]
    np.testing.assert_allclose(moved, expected, atol=0.01)
    assert np.linalg.det(matrix) == pytest.approx(1)
