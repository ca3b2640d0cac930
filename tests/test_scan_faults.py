"""Faulty detectors and awkward objects, none of which may give a wrong picture in silence."""

import os
import warnings

import h5py
import numpy as np
import pytest
from PIL import Image
from skimage.transform import radon
from test_reconstruct import HALF_TURN, OBJECT, fbp, project

import psido_utils as pu
from psido_utils import InputError, scans
from psido_utils.phantoms import Ellipse, ellipse_image, ellipse_sinogram
from psido_utils.reconstruction import reconstruct
from psido_utils.scans.prepare.counts import looks_like_counts

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


@pytest.mark.parametrize("density", [0.005, 0.1])
@pytest.mark.parametrize(("margin", "noise"), [(1, 3), (4, 0), (12, 3)])
def test_counts_with_dark_margins(margin, noise, density):
    counts = 2e4 * np.exp(-density * project())
    counts = np.pad(counts, [(0, 0), (margin, margin)], constant_values=30 * noise)
    counts += np.random.default_rng(0).normal(0, noise, counts.shape)
    with pytest.raises(InputError, match="raw counts"):
        fbp(counts)
    with pytest.warns(UserWarning, match="ignored"):
        image = fbp(counts, values="counts")
    assert pu.relative_error(fbp(project()), image / density) < 0.03


@pytest.mark.parametrize("size", [32, 128, 512])
def test_a_pipe_is_not_taken_for_counts(size):
    for bore in np.linspace(0.05, 0.88, 25):
        pipe = [Ellipse(0, 0, 0.9, 0.9), Ellipse(0, 0, bore, bore, value=-1)]
        assert not looks_like_counts(ellipse_sinogram(pipe, pu.Geometry(size, [0, 50, 100]))), bore


@pytest.mark.parametrize("value", [0, 65535])
def test_a_band_of_stuck_bins(value):
    sinogram = project(size=128)
    damaged = sinogram.copy()
    damaged[:, 100:106] = value
    with pytest.warns(UserWarning, match="ignored 360 of"):
        assert pu.relative_error(fbp(sinogram, size=128), fbp(damaged, size=128)) < 0.05


def test_air_between_two_objects_is_not_stuck():
    pair = [Ellipse(x, 0, 0.3, 0.3) for x in (-0.5, 0.5)]
    assert not scans.stuck_bins(ellipse_sinogram(pair, pu.Geometry(64, range(-30, 30)))).any()


def test_a_pixel_that_reads_only_noise_is_dead():
    share = scans.transmission([600, 103, 600], flat=[1100, 101, 1100], dark=100)
    np.testing.assert_array_equal(share, [0.5, np.nan, 0.5])


def test_the_default_grid_holds_a_faint_part():
    shapes = [Ellipse(0, 0, 0.47, 0.47), Ellipse(0.8, 0, 0.03, 0.03, value=0.4)]
    sinogram = ellipse_sinogram(shapes, pu.Geometry(128, range(180)))
    image = reconstruct(sinogram, "0:180:1", method="fbp").image
    middle = len(image) // 2
    assert image[middle, middle + 51] == pytest.approx(0.4, abs=0.1)


@pytest.mark.parametrize("start", [-30, 0, 45])
def test_a_short_arc_from_scikit_image_keeps_its_pixels(start):
    angles = start + np.arange(60)
    sinogram = radon(ellipse_image([Ellipse(0, 0, 0.7, 0.9), *OBJECT], 64), angles, circle=False)
    assert reconstruct(sinogram, angles, method="fbp", size=64).pixel_size == 1


def test_an_object_wider_than_the_asked_size_gets_wider_pixels():
    sinogram = ellipse_sinogram([Ellipse(0, 0, 1.3, 1.3)], pu.Geometry(64, HALF_TURN))
    assert reconstruct(sinogram, HALF_TURN, method="fbp", size=64).pixel_size > 1.3


def test_a_centre_from_a_short_arc_is_flagged():
    angles = np.arange(45)
    with pytest.warns(UserWarning, match="too short an arc"):
        fbp(np.roll(project(angles), 4, axis=1), angles)


def test_a_flat_field_of_zeros_is_none():
    np.testing.assert_array_equal(fbp(project(), flat=np.zeros((3, 49))), fbp(project()))
    counts = 900 * np.exp(-project() / 10)
    image = fbp(counts, flat=np.zeros(49), dark=np.zeros(49), values="counts")
    np.testing.assert_allclose(10 * image, fbp(project()), atol=1e-4)


def test_units_of_angles(tmp_path):
    def run(unit):
        with h5py.File(tmp_path / "a.h5", "w") as file:
            file["sinogram"], file["theta"] = project(), HALF_TURN
            file["theta"].attrs["units"] = unit
        return fbp(tmp_path / "a.h5", None)

    for unit in ("Grad", "grados", "degrees"):
        np.testing.assert_array_equal(run(unit), fbp(project()))
    with warnings.catch_warnings(record=True, action="always") as said:
        run("rad")
    assert "28 turns" in str(said[0].message)


@pytest.mark.parametrize("mark", [",", " "])
def test_angles_under_a_header_from_savetxt(tmp_path, mark):
    header = mark.join(["angle", *map("b{}".format, range(49))])
    table = np.column_stack([HALF_TURN, project()])
    np.savetxt(tmp_path / "a.txt", table, delimiter=mark, header=header)
    np.testing.assert_allclose(fbp(tmp_path / "a.txt", None), fbp(project()), atol=1e-6)


def test_angles_in_the_last_column(tmp_path):
    header = ",".join([*map("b{}".format, range(49)), "Angle"])
    table = np.column_stack([project(), HALF_TURN])
    np.savetxt(tmp_path / "a.csv", table, delimiter=",", header=header, comments="")
    np.testing.assert_allclose(fbp(tmp_path / "a.csv", None), fbp(project()), atol=1e-6)


@pytest.mark.parametrize("index", ["", "view"])
def test_angles_after_an_index_as_pandas_writes_them(tmp_path, index):
    header = ",".join([index, "angle", *map("b{}".format, range(49))])
    table = np.column_stack([range(len(HALF_TURN)), HALF_TURN, project()])
    np.savetxt(tmp_path / "a.csv", table, delimiter=",", header=header, comments="")
    with pytest.warns(UserWarning, match="first column"):
        np.testing.assert_allclose(fbp(tmp_path / "a.csv", None), fbp(project()), atol=1e-6)


def test_a_column_for_each_angle_is_a_view(tmp_path):
    header = ",".join(map("theta_{:g}".format, HALF_TURN))
    np.savetxt(tmp_path / "a.csv", project().T, delimiter=",", header=header, comments="")
    np.testing.assert_allclose(fbp(tmp_path / "a.csv"), fbp(project().T), atol=1e-6)


def test_a_tiff_in_lzw(tmp_path):
    levels = np.uint16(1000 * project())
    Image.fromarray(levels).save(tmp_path / "a.tif", compression="tiff_lzw")
    np.testing.assert_array_equal(fbp(tmp_path / "a.tif"), fbp(levels))


def test_the_function_takes_the_commands_texts():
    np.testing.assert_array_equal(fbp(project(), keep="30:150"), fbp(project(), keep=(30, 150)))
    angles, fan = np.arange(0, 360, 6), pu.Fan(90, 0)
    sinogram = project(angles, fan=fan)
    np.testing.assert_array_equal(*(fbp(sinogram, angles, fan=f) for f in ("90:180:2", fan)))
    mistakes = {"centre": {"center": 5}, "a Fan": {"fan": (1, 2)}, "-60:60": {"keep": "300:60"}}
    for advice, options in mistakes.items():
        with pytest.raises(InputError, match=advice):
            fbp(project(), **options)
    with pytest.warns(UserWarning, match="dark field is not used"):
        fbp(project(), dark=np.ones(49))


@pytest.mark.skipif(os.name != "posix", reason="needs file modes")
def test_a_private_output_stays_private(tmp_path):
    (out := tmp_path / "a.npy").touch(0o600)
    fbp(project(), out=out)
    assert out.stat().st_size and out.stat().st_mode & 0o777 == 0o600
