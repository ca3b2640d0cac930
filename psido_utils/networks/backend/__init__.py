"""What ``keras.ops`` lacks, written once for each of TensorFlow, PyTorch and JAX.

``compiled(function, variables, any_size=False)``
    The function of tensors as one graph. It may read and assign these variables. With
    ``any_size`` it leaves shapes open, so that TensorFlow traces it once for all of them.
``fused(function)``
    A few elementwise steps as one loop.
``gradients(function, network)``
    The results of ``function()``, and the gradient of the first by each trainable weight.
``on_host(function, shapes, *tensors)``
    The results of a numpy function, which have these shapes, as float32 tensors.
``device()``
    The name of the GPU in use, or ``"CPU"``.

Loading one turns off TensorFloat-32, whose 10 bits would move a network's image by 1e-2, and lets
a GPU's memory be taken as it is needed.
"""

import os
from collections.abc import Callable
from importlib import import_module
from typing import Any

import numpy as np

from ...errors import InputError
from ...logs import without_start_up_lines

os.environ.setdefault("TF_FORCE_GPU_ALLOW_GROWTH", "true")
os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
try:
    with without_start_up_lines():
        import keras

        NAME: str = keras.backend.backend()
        _chosen = import_module(f"{__name__}.on_{NAME}")
        _chosen.device()
except ModuleNotFoundError as error:
    raise InputError(
        f"{error}: set KERAS_BACKEND to one of tensorflow, torch and jax that is installed"
    ) from error
compiled, fused, gradients = _chosen.compiled, _chosen.fused, _chosen.gradients
on_host, device = _chosen.on_host, _chosen.device

Tensor = Any
Map = Callable[..., np.ndarray]


def linear_map(apply: Map, transpose: Map, shape: Any, x: Tensor, *fixed: Tensor) -> Tensor:
    """The numpy map ``apply(x, *fixed)``, linear in ``x``, to ``[..., *shape]``; with gradient."""

    @keras.ops.custom_gradient
    def forward(x: Tensor) -> tuple[Tensor, Any]:
        def backward(*args: Tensor, upstream: Tensor = None) -> Tensor:
            by_result = args[0] if upstream is None else upstream  # PyTorch gives it by name
            return linear_map(transpose, apply, tuple(x.shape[-2:]), by_result, *fixed)

        (result,) = on_host(lambda *arrays: [apply(*arrays)], [(*x.shape[:-2], *shape)], x, *fixed)
        return result, backward

    return forward(keras.ops.cast(x, "float32"))
