"""R*R through ODL and ASTRA, with a gradient: the paper's way to run ΨDONet-O."""

from __future__ import annotations

import importlib
from functools import partial
from typing import Any

import keras
import numpy as np
from packaging.specifiers import SpecifierSet

from ...errors import InputError
from ...geometry import Geometry
from ..backend import Tensor, linear_map


def _supports(feature: str, version: str, versions: dict[str, str | None]) -> bool:
    wanted = versions.get(feature)
    return wanted is not None and SpecifierSet(wanted).contains(version, prereleases=True)


def odl_ray_transform(geometry: Geometry) -> Any:
    """ODL's operator from an image to its ``[view, bin]``, in bins, on ASTRA's CPU projector.

    ODL indexes an image ``[x, y]``, so give it ``np.rot90(image, -1)``. Its adjoint is weighted by
    the cells of the two spaces, so it is the transpose only for pixels of width 1.

    Parameters
    ----------
    geometry
        A parallel beam, with its views in increasing order.
    """
    if geometry.fan:
        raise InputError("the ODL transform here is for a parallel beam")
    if np.any(np.diff(geometry.angles) <= 0):
        raise InputError("ODL needs the views in increasing order")
    with np.printoptions():  # ODL changes them as it loads
        odl = importlib.import_module("odl")
    tomo = importlib.import_module("odl.tomo" if odl.__version__ < "1" else "odl.applications.tomo")
    if odl.__version__ < "1":
        # ODL 0.8 checks ASTRA's version with pkg_resources, which setuptools no longer has.
        odl.util.utility.pkg_supports = _supports
    edge = geometry.half_width
    space = odl.uniform_discr([-edge] * 2, [edge] * 2, geometry.image_shape, dtype="float32")
    detector = odl.uniform_partition(-geometry.bins / 2, geometry.bins / 2, geometry.bins)
    views = tomo.Parallel2dGeometry(odl.nonuniform_partition(geometry.radians), detector)
    return tomo.RayTransform(space, views, impl="astra_cpu")


@keras.saving.register_keras_serializable("psido_utils")
class OdlNormal:
    """``[image, row, column]`` to ``R*R`` of each, with a gradient. It calls back into Python.

    Parameters
    ----------
    geometry
        A parallel beam, with its views in increasing order.
    projector
        ASTRA's model of a ray, or ``None`` for ODL's own choice. Ours is ``"strip"``; with
        another, ``R*R`` and our ``R*m`` disagree at high frequencies.
    """

    def __init__(self, geometry: Geometry, projector: str | None = "strip") -> None:
        self.geometry, self.projector = geometry, projector
        ray = odl_ray_transform(geometry)
        self._project = partial(ray, astra_proj_type=projector)
        self._backproject = partial(ray.adjoint, astra_proj_type=projector)
        # ⟨u, RᵀR u⟩ = ‖R u‖² measures the constant between ODL's adjoint and the transpose.
        projection = self._project(np.ones(geometry.image_shape, np.float32))
        squares = np.sum(projection.asarray().astype(float) ** 2)
        self._weight = squares / np.sum(self._backproject(projection).asarray(), dtype=float)

    def get_config(self) -> dict[str, Any]:
        return {"geometry": self.geometry.to_dict(), "projector": self.projector}

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> OdlNormal:
        return cls(Geometry.from_dict(config["geometry"]), config["projector"])

    def _apply(self, images: np.ndarray) -> np.ndarray:
        turned = np.ascontiguousarray(np.rot90(images, -1, (1, 2)))
        results = np.stack([self._backproject(self._project(image)).asarray() for image in turned])
        return (self._weight * np.rot90(results, 1, (1, 2))).astype(np.float32)

    def __call__(self, images: Tensor) -> Tensor:
        # R*R is symmetric, so it is its own transpose.
        return linear_map(self._apply, self._apply, self.geometry.image_shape, images)
