"""The Radon and wavelet transforms against closed forms and other libraries."""

import copy
import json
import subprocess
import sys

import numpy as np
import pytest
import pywt
from hypothesis import given, settings
from hypothesis import strategies as st
from skimage.transform import iradon, radon

import psido_utils as pu
from psido_utils.phantoms import Ellipse, ellipse_image, ellipse_sinogram

# Off centre and asymmetric, so that a flip or a turn shows.
OBJECT = [Ellipse(0.3, -0.2, 0.45, 0.2, 25, slope=(0.4, -0.2)), Ellipse(-0.4, 0.45, 0.2, 0.1, 110)]
ANGLES = np.arange(-20, 200, 7.0)


@pytest.mark.parametrize("options", [{}, {"pixel_size": 2.5}, {"fan": pu.Fan(400, 180)}])
def test_projection_matches_the_closed_form(options):
    # What is left is the ellipses' pixelation, which falls as the grid is refined.
    geometry = pu.Geometry(192, ANGLES, **options)
    projected = pu.Radon(geometry)(ellipse_image(OBJECT, 192))
    assert pu.relative_error(ellipse_sinogram(OBJECT, geometry), projected) < 0.015


def test_view_zero_reads_x_and_view_ninety_reads_y():
    image = np.zeros((4, 4))
    image[0, 2] = 1
    sinogram = pu.Radon(pu.Geometry(4, [0, 90], bins=4))(image)
    np.testing.assert_allclose(sinogram, [[0, 0, 1, 0], [0, 0, 0, 1]], atol=1e-5)


def test_projection_and_fbp_match_scikit_image():
    # At an odd size the two libraries turn about the same point.
    image, angles = ellipse_image(OBJECT, 95), np.arange(30, 150.0)
    R, theirs = pu.Radon(pu.Geometry(95, angles, bins=95)), radon(image, angles, circle=True)
    assert pu.relative_error(theirs.T, R(image)) < 0.01
    middle = np.s_[18:-18, 18:-18]
    assert pu.relative_error(iradon(theirs, angles)[middle], pu.fbp(R, theirs.T)[middle]) < 0.03


def test_projection_matches_odl():
    from psido_utils.networks import odl_ray_transform

    geometry, image = pu.Geometry(96, ANGLES), ellipse_image(OBJECT, 96)
    theirs = odl_ray_transform(geometry)(np.rot90(image, -1).copy()).asarray()
    assert pu.relative_error(theirs, pu.Radon(geometry)(image)) < 0.01


@settings(max_examples=25, derandomize=True, deadline=None)
@given(
    size=st.integers(2, 20),
    angles=st.lists(st.floats(-400, 400), min_size=1, max_size=8),
    pixel_size=st.floats(0.5, 3),
    fan=st.sampled_from([None, pu.Fan(100, 30)]),
)
def test_dot_product(size, angles, pixel_size, fan):
    geometry, rng = pu.Geometry(size, angles, None, pixel_size, fan), np.random.default_rng(0)
    u, m, R = rng.random((size, size)), rng.random(geometry.sinogram_shape), pu.Radon(geometry)
    assert np.sum(R(u) * m) == pytest.approx(np.sum(u * R.adjoint(m)), rel=1e-5)


def test_norm_and_matrix_agree_with_the_projector():
    R, image = pu.Radon(pu.Geometry(16, range(30, 150, 3))), ellipse_image(OBJECT, 16)
    assert R.norm == pytest.approx(np.linalg.norm(R.matrix.toarray(), 2), rel=2e-3)
    one, many = R(image), pu.Radon(R.geometry, always_matrix=True)(np.stack([image] * 9))
    np.testing.assert_allclose(many[7], one, atol=1e-4)
    np.testing.assert_allclose(copy.deepcopy(R).adjoint(one), R.adjoint(many)[7], rtol=1e-4)


@settings(max_examples=40)
@given(
    size=st.integers(2, 24),
    angles=st.lists(st.floats(-400, 400) | st.sampled_from([0, 45, 90]), min_size=1, max_size=4),
    bins=st.none() | st.integers(1, 30),
    pixel_size=st.sampled_from([0.02, 0.1, 0.5, 1, 1.7, 4]),
    fan=st.sampled_from([None, pu.Fan(400, 0), pu.Fan(120, 150)]),
)
def test_the_matrix_is_the_projector(size, angles, bins, pixel_size, fan):
    R = pu.Radon(pu.Geometry(size, angles, bins, pixel_size, fan))
    image = np.random.default_rng(0).random((size, size))
    expected = R(image).ravel()
    np.testing.assert_allclose(R.matrix @ image.ravel(), expected, atol=1e-5 * expected.max())


@pytest.mark.parametrize("whole, real", [(np.uint8, np.float32), (np.int64, np.float64)])
def test_numpy_scalars_work_as_numbers(whole, real):
    geometry = pu.Geometry(whole(16), [real(30)], whole(200), real(2), pu.Fan(real(90), whole(200)))
    plain = pu.Geometry(16, [30], 200, 2, pu.Fan(90.0, 200))
    assert json.dumps(geometry.to_dict()) == json.dumps(plain.to_dict())
    R, sinogram = pu.Radon(geometry), ellipse_sinogram(OBJECT, plain)
    for solve in (pu.ista, pu.fista, pu.tv):
        image = solve(R, sinogram, lam=real(2**-10), iterations=whole(3))
        assert image.dtype == np.float32
        np.testing.assert_array_equal(image, solve(R, sinogram, lam=2**-10, iterations=3))


@pytest.mark.parametrize("geometry", [pu.Geometry(), pu.Geometry(48, ANGLES, pixel_size=3)])
def test_kernel_is_the_normal_operator(geometry):
    R, image = pu.Radon(geometry), ellipse_image(OBJECT, geometry.size)
    assert pu.relative_error(R.adjoint(R(image)), R.convolution(image)) < 1e-3


@pytest.mark.parametrize("name", ["haar", "db3", "sym4", "coif1"])
def test_wavelets_match_pywavelets_and_are_orthogonal(name):
    image, W = np.random.default_rng(0).normal(size=(72, 72)), pu.Wavelets(72, name)
    theirs, _ = pywt.coeffs_to_array(pywt.wavedec2(image, name, "periodization", level=3))
    np.testing.assert_allclose(W(image), theirs, atol=1e-10)
    np.testing.assert_allclose(W.adjoint(theirs), image, atol=1e-9)
    assert np.linalg.norm(theirs) == pytest.approx(np.linalg.norm(image))


@pytest.mark.parametrize(
    "build, cause",
    [
        (lambda: pu.Geometry(angles=[]), "at least one view"),
        (lambda: pu.Geometry(angles=[np.nan]), "finite"),
        (lambda: pu.Geometry(size=12.5), "size"),
        (lambda: pu.Geometry(fan=pu.Fan(50, 50)), "inside the image"),
        (lambda: pu.Radon().adjoint(np.zeros((185, 120))), r"\(120, 185\)"),
        (lambda: pu.Radon(pu.Geometry(bins=128)).kernel, "diagonal"),
        (lambda: pu.Wavelets(100), "8 divides"),
        (lambda: pu.Wavelets(64, "bior2.2"), "orthogonal"),
    ],
)
def test_refusals_name_their_cause(build, cause):
    with pytest.raises(pu.InputError, match=cause):
        build()


def test_importing_the_package_is_light_and_changes_no_setting():
    program = (
        "import os, sys; before = dict(os.environ); import psido_utils, psido_utils.cli\n"
        "assert not {'tensorflow', 'odl'} & set(sys.modules) and dict(os.environ) == before\n"
        "assert not {'scipy.signal', 'scipy.stats', 'matplotlib'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program], check=True, timeout=120)
