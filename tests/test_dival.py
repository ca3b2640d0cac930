"""DIVal's ellipses, against ODL, which made the original."""

import numpy as np
import pytest
from skimage.transform import resize

import psido_utils as pu
from psido_utils import dival
from psido_utils.any_scan import NumpyNetwork, Solver


@pytest.fixture(scope="module")
def data():
    return dival.DivalEllipses("test")


def square(odl, size):
    return odl.uniform_discr([-64, -64], [64, 64], (size, size), dtype="float32")


def test_the_first_ellipse_comes_from_divals_seed(data):
    rng = np.random.RandomState(1)
    values, first, second = rng.uniform(-0.4, 1, 70), *(rng.exponential(1, 70) for _ in "ab")
    x, y, angles = rng.uniform(-0.9, 0.9, 70), rng.uniform(-0.9, 0.9, 70), rng.rand(70) * 2 * np.pi
    rows = np.column_stack([values, 0.2 * first, 0.2 * second, x, y, angles])
    np.testing.assert_allclose(data.ellipses[0], rows[: rng.poisson(40)])


def test_the_images_are_odls(data):
    odl = pytest.importorskip("odl", minversion="1")
    for ellipses in data.ellipses[:10]:
        theirs = odl.phantom.ellipsoid_phantom(square(odl, 128), ellipses).data
        np.testing.assert_allclose(np.rot90(dival.draw(ellipses), -1), theirs, atol=1e-6)


def test_the_sinograms_are_odls_with_divals_noise(data):
    odl = pytest.importorskip("odl", minversion="1")
    from odl.applications import tomo

    image, sinogram = data[0]
    bins = tomo.parallel_beam_geometry(square(odl, 128), num_angles=30).detector.shape
    rays = tomo.parallel_beam_geometry(square(odl, 400), num_angles=30, det_shape=bins)
    project = tomo.RayTransform(square(odl, 400), rays, impl="astra_cpu")
    theirs = dival.GEOMETRY.pixel_size * project(resize(np.rot90(image, -1), (400, 400))).data
    assert pu.relative_error(theirs, dival.project(image)) < 1e-4
    assert np.std(sinogram - theirs) == pytest.approx(0.025 * abs(theirs).mean(), rel=0.04)


def test_a_batch_depends_only_on_its_step():
    data = dival.DivalEllipses("validation")
    (inputs, truths), (again, same) = data.batch(3, 2), data.batch(3, 2)
    np.testing.assert_array_equal(inputs["backprojection"], again["backprojection"])
    np.testing.assert_array_equal(truths, same)
    assert pu.relative_error(inputs["backprojection"][0], data._scanner.normal(truths[0])) < 0.01
    assert not np.array_equal(truths, data.batch(4, 2)[1])


def test_the_command_is_as_good_as_the_bare_network():
    weights, data = "psidonet-a-dival", dival.DivalEllipses("validation")
    bare, gains = Solver(NumpyNetwork(weights), dival.GEOMETRY), []
    for truth, sinogram in (data[index] for index in range(5)):
        as_odl = sinogram / dival.GEOMETRY.pixel_size
        result = pu.reconstruct(as_odl, dival.GEOMETRY.angles, layout="odl", weights=weights)
        gains.append(pu.psnr(truth, np.rot90(result.image)) - pu.psnr(truth, bare(sinogram)))
    assert np.mean(gains) > -0.05
