"""``A`` and ``Aᵀ`` as layers with gradients, for a network of one's own."""

from typing import Any, Self

import keras
import numpy as np

from ...errors import InputError
from ...geometry import Geometry
from ...radon import FourierRadon, Radon
from ..backend import NAME, Tensor, linear_map


@keras.saving.register_keras_serializable("psido_utils")
class Projection(keras.Layer):
    """``A``, from ``[..., row, column]`` to ``[..., view, bin]``. It runs on the CPU, in numpy.

    Parameters
    ----------
    operator
        A :class:`.Radon` or a :class:`.FourierRadon`; or a geometry, for the latter.
    **options
        Those of any Keras layer.

    Examples
    --------
    >>> tuple(Projection(Geometry(16, range(0, 90, 10)))(np.ones((2, 16, 16))).shape[:2])
    (2, 9)
    """

    def __init__(self, operator: Geometry | Radon | FourierRadon, **options: Any) -> None:
        super().__init__(**{"dtype": "float32", **options})
        self.operator = FourierRadon(operator) if isinstance(operator, Geometry) else operator
        if getattr(self.operator, "weights", None) is not None:
            raise InputError("give the layer an operator without weights, and multiply by them")
        geometry = self.operator.geometry
        self.shapes = (
            getattr(operator, "image_shape", geometry.image_shape),
            geometry.sinogram_shape,
        )
        self.maps: tuple[Any, Any] = self.operator.__call__, self.operator.adjoint
        self.supports_jit = NAME == "jax"

    def call(self, inputs: Tensor) -> Tensor:
        return linear_map(*self.maps, self.compute_output_shape(inputs.shape)[-2:], inputs)

    def compute_output_shape(self, input_shape: Any) -> tuple[Any, ...]:
        source, target = self.shapes
        if tuple(input_shape[-2:]) != source:
            raise InputError(f"the last two axes must be {source}, not those of {input_shape}")
        return (*input_shape[:-2], *target)

    def get_config(self) -> dict[str, Any]:
        A, fourier = self.operator, None
        if isinstance(A, FourierRadon):
            fourier = {"centre": np.asarray(A.centre).tolist(), "rows": A.image_shape[0]}
        return {"geometry": A.geometry.to_dict(), "fourier": fourier, "name": self.name}

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> Self:
        geometry, fourier = Geometry.from_dict(config["geometry"]), config["fourier"]
        operator = FourierRadon(geometry, **fourier) if fourier else Radon(geometry)
        return cls(operator, name=config["name"])


@keras.saving.register_keras_serializable("psido_utils")
class Backprojection(Projection):
    """``Aᵀ``, from ``[..., view, bin]`` to ``[..., row, column]``. See :class:`Projection`."""

    def __init__(self, operator: Geometry | Radon | FourierRadon, **options: Any) -> None:
        super().__init__(operator, **options)
        self.shapes, self.maps = self.shapes[::-1], self.maps[::-1]
