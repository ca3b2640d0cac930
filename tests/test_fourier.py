"""The fast projector, against ASTRA and against its own adjoint."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import ndimage

import psido_utils as pu
from psido_utils.phantoms import ellipse_image, random_ellipses

VIEWS = np.random.default_rng(0).uniform(-400, 400, 25)
GEOMETRIES = {
    "parallel": pu.Geometry(48, VIEWS),
    "odd, with wide pixels and a narrow detector": pu.Geometry(33, VIEWS, 30, 1.5),
    "fan": pu.Geometry(48, VIEWS, fan=pu.Fan(120, 40)),
    "narrow fan": pu.Geometry(47, range(20, 80, 3), 36, fan=pu.Fan(200, 0)),
}
each_geometry = pytest.mark.parametrize("geometry", GEOMETRIES.values(), ids=GEOMETRIES)


def smooth(size):
    return ndimage.gaussian_filter(ellipse_image(random_ellipses(1), size), 1.5)


@each_geometry
def test_it_agrees_with_astra(geometry):
    u = smooth(geometry.size)
    assert pu.relative_error(pu.Radon(geometry)(u), pu.FourierRadon(geometry)(u)) < 0.005


@each_geometry
def test_the_pair_is_matched_with_weights_any_axis_and_a_slab(geometry):
    rng = np.random.default_rng(0)
    weights, m = rng.random((2, *geometry.sinogram_shape))
    centres = rng.uniform(5, geometry.bins - 5, len(geometry.angles))
    A = pu.FourierRadon(geometry, weights, centre=centres, rows=12)
    u = rng.normal(size=A.image_shape)
    assert np.vdot(A(u), weights * m) == pytest.approx(np.vdot(u, A.adjoint(m)), rel=1e-4)


@each_geometry
def test_moving_the_axis_moves_the_views(geometry):
    u, middle = smooth(geometry.size), (geometry.bins - 1) / 2
    centred, moved = (pu.FourierRadon(geometry, centre=middle + by)(u) for by in (0, 3))
    assert pu.relative_error(centred[:, :-3], moved[:, 3:]) < 0.003


def test_a_ray_without_weight_may_hold_anything():
    geometry = GEOMETRIES["fan"]
    weights, m = np.ones((2, *geometry.sinogram_shape))
    weights[3, 30] = 0
    A = pu.FourierRadon(geometry, weights)
    np.testing.assert_array_equal(A.adjoint(np.where(weights, m, np.nan)), A.adjoint(m))
    with pytest.raises(pu.InputError, match="non-negative"):
        A.weighted(-weights)


def test_threads_may_share_it():
    A, images = (
        pu.FourierRadon(GEOMETRIES["parallel"]),
        np.random.default_rng(0).random((9, 48, 48)),
    )
    with ThreadPoolExecutor(3) as pool:
        np.testing.assert_array_equal(list(pool.map(A.normal, images)), A.normal(images))
