"""PyTorch, which runs each operation as it comes."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from keras import ops

torch.backends.cudnn.allow_tf32 = False


def fused(function: Callable) -> Callable:
    return function


def compiled(function: Callable, variables: Sequence[Any], any_size: bool = False) -> Callable:
    return torch.no_grad()(function)


def gradients(function: Callable, network: Any) -> tuple[Any, list[Any]]:
    with torch.enable_grad():
        results = function()
    weights = [weight.value for weight in network.trainable_weights]
    found = torch.autograd.grad(results[0], weights, materialize_grads=True)
    return [result.detach() for result in results], list(found)


def on_host(function: Callable, shapes: Sequence[Any], *tensors: Any) -> list[Any]:
    results = function(*(tensor.detach().cpu().numpy() for tensor in tensors))
    return [ops.convert_to_tensor(np.asarray(result, np.float32)) for result in results]


def device() -> str:
    place = ops.zeros(()).device
    return torch.cuda.get_device_name(place) if place.type == "cuda" else place.type.upper()
