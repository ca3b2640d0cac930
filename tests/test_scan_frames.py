"""Other libraries' frames, objects of one material, and the planner's smaller promises."""

import math

import numpy as np
import pytest
import scipy.io
from scipy import ndimage
from test_reconstruct import HALF_TURN, OBJECT, fbp, middle, project, stand_in  # noqa: F401

import psido_utils as pu
from psido_utils import InputError, scans
from psido_utils.phantoms import Ellipse, ellipse_image, ellipse_sinogram
from psido_utils.reconstruction import reconstruct

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")


def matlab_radon(image, angles):
    """As MATLAB documents it: ``[bin, view]``, about pixel ``floor((n + 1) / 2)``, from 1."""
    size = len(image)
    reach = math.ceil(math.sqrt(2) * (size - (size - 1) // 2 - 1)) + 1
    centred = np.pad(image, (1 - size % 2, 0))
    geometry = pu.Geometry(len(centred), angles, 2 * reach + 1)
    return pu.Radon(geometry)(centred).T, np.arange(-reach, reach + 1.0)


@pytest.mark.parametrize("method", ["fbp", "fista", "tv"])
@pytest.mark.parametrize("size", [32, 33])
def test_matlab_comes_back_in_place(size, method):
    truth = ellipse_image(OBJECT, size)
    sinogram, _ = matlab_radon(truth, HALF_TURN)
    given = {"size": size} if size % 2 else {}  # an odd size has the bins of the even one below
    image = reconstruct(sinogram, HALF_TURN, method=method, layout="matlab", **given).image
    assert pu.relative_error(truth, image) < 0.12
    np.testing.assert_allclose(middle(image), middle(truth), atol=0.06)


def test_matlabs_file_needs_no_layout(tmp_path):
    sinogram, xp = matlab_radon(ellipse_image(OBJECT, 32), HALF_TURN)
    scipy.io.savemat(tmp_path / "a.mat", {"R": sinogram, "xp": xp, "theta": HALF_TURN})
    np.testing.assert_array_equal(fbp(tmp_path / "a.mat", None), fbp(sinogram, layout="matlab"))


@pytest.mark.parametrize("size", [32, 45])
def test_odl_comes_back_in_place(size):
    import odl

    tomo = getattr(odl, "tomo", None) or odl.applications.tomo
    space = odl.uniform_discr([-size / 2] * 2, [size / 2] * 2, (size, size), dtype="float32")
    geometry = tomo.parallel_beam_geometry(space)
    truth = ndimage.gaussian_filter(ellipse_image(OBJECT, size), 0.7)
    sinogram = tomo.RayTransform(space, geometry, impl="astra_cpu")(truth).asarray()
    for options in ({}, {"angles": np.rad2deg(geometry.angles), "size": size, "pixel_size": 1}):
        image = reconstruct(sinogram, method="fbp", layout="odl", **options).image
        assert pu.relative_error(truth, image) < 0.07
        # Squared, so that faint streaks in the corners do not pull at the middle.
        np.testing.assert_allclose(middle(image**2), middle(truth**2), atol=0.025)
        assert image.sum() == pytest.approx(truth.sum(), rel=0.005)


@pytest.mark.parametrize("library", ["odl", "skimage", "matlab"])
def test_a_librarys_layout_takes_a_stack(library):
    one = project() if library == "odl" else project().T
    stack = np.stack([one, 2 * one, 3 * one], axis=-1 if library == "matlab" else 0)
    alone, images = (reconstruct(x, HALF_TURN, method="fbp", layout=library) for x in (one, stack))
    np.testing.assert_allclose(images.image[1], 2 * alone.image, atol=1e-4)


def test_axes_of_length_one():
    np.testing.assert_array_equal(fbp(project().T[None, None]), fbp(project().T))
    assert fbp(np.stack([project().T] * 3)[:, None]).shape == (3, 32, 32)


def test_numpy_scalars_are_numbers():
    plain = {"size": 16, "pixel_size": 2, "centre": 24, "keep": (0, 120), "slice_index": 0}
    numpys = {name: np.array(value)[()] for name, value in plain.items()}
    numpys.update(pixel_size=np.float64(2), centre=np.float32(24))
    images = [fbp(project()[None], method="tv", iterations=3, **o) for o in (plain, numpys)]
    np.testing.assert_array_equal(*images)


@pytest.mark.usefixtures("stand_in")
def test_angles_stay_in_the_users_range():
    angles = np.arange(-70, 71, 2)
    with pytest.raises(InputError, match="keep='-70:50'.*--angles -70:71:2"):
        reconstruct(project(angles), angles, method="psidonet-o")
    fan = pu.Fan(200, 0)
    result = reconstruct(project(angles, fan=fan), angles, fan=fan, method="fbp", keep=(-40, 20))
    assert "from -40° to 18°" in result.assumed["views"]


DISC = [Ellipse(0, 0, 0.9, 0.9), Ellipse(0.3, 0.2, 0.3, 0.2, 30, -1)]
DISC.append(Ellipse(-0.4, -0.2, 0.2, 0.2, value=-1))


def hardened(geometry):
    """Two energies, of which the softer is absorbed three times as strongly."""
    lengths = ellipse_sinogram(DISC, geometry).astype(float)
    return -np.log((np.exp(-0.02 * lengths) + np.exp(-0.06 * lengths)) / 2), lengths


def test_the_hardening_is_fitted_with_the_shape_or_without():
    geometry = pu.Geometry(64, HALF_TURN)
    sinogram, lengths = hardened(geometry)
    for material in (ellipse_image(DISC, 64), None):
        coefficients = scans.fit_hardening(sinogram, geometry, material=material)
        assert pu.relative_error(lengths, scans.correct_hardening(sinogram, coefficients)) < 0.01


@pytest.mark.parametrize("fan", [None, pu.Fan(150, 75)], ids=["parallel", "fan"])
def test_a_corrected_image_is_one_in_the_material(fan):
    angles = np.arange(0, 360, 4)
    sinogram, _ = hardened(pu.Geometry(64, angles, fan=fan))
    options = {"fan": fan, "method": "fbp", "size": 32, "pixel_size": 2}
    solid = ndimage.binary_erosion(ellipse_image(DISC, 32) > 0.99)
    cupped = reconstruct(sinogram, angles, **options).image[solid]
    result = reconstruct(sinogram, angles, hardening="auto", **options)
    assert result.image[solid].mean() == pytest.approx(1, abs=0.02)
    assert result.image[solid].std() < cupped.std() / cupped.mean() / 2
    printed = result.assumed["scale"].split(" by ")[1].split()[0]
    again = reconstruct(sinogram, angles, hardening=printed, **options)
    np.testing.assert_allclose(again.image, result.image, atol=0.02)


def test_an_upper_bound_helps_on_a_short_arc():
    angles, truth = np.arange(0, 60, 2), ellipse_image(DISC, 32)
    sinogram = 0.01 * ellipse_sinogram(DISC, pu.Geometry(32, angles))
    free, bounded = (fbp(sinogram, angles, method="tv", upper=upper) for upper in (None, 0.01))
    assert bounded.max() <= np.float32(0.01) < free.max()
    assert pu.relative_error(truth, 100 * bounded) < 0.8 * pu.relative_error(truth, 100 * free)


def test_mistakes_with_one_material():
    mistakes = {
        "longer scan": {"hardening": "auto", "scan": project(range(90)), "angles": range(90)},
        "must be numbers": {"hardening": "yes"},
        "must be positive": {"hardening": [-1, 2]},
        "needs `method='tv'`": {"upper": 1},
        "`upper` must be a positive": {"upper": -1, "method": "tv"},
        "needs a network": {"engine": "c"},
    }
    for words, options in mistakes.items():
        with pytest.raises(InputError, match=words):
            fbp(**{"scan": project(), **options})
    two = [Ellipse(0, 0, 0.9, 0.9), Ellipse(0.3, 0, 0.4, 0.4, value=1.5)]
    with pytest.warns(UserWarning, match="one material"):
        fbp(ellipse_sinogram(two, pu.Geometry(32, HALF_TURN)), hardening="auto")
