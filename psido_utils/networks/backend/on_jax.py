"""JAX. Its functions are pure, so the variables go in as arguments and come out as results."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import keras
import numpy as np

jax.config.update("jax_default_matmul_precision", "float32")
fused = jax.jit


def _pure(function: Callable, variables: Sequence[Any], values: list[Any], *args: Any) -> Any:
    with keras.StatelessScope(list(zip(variables, values, strict=True))) as scope:
        results = function(*args)
    return results, list(map(scope.get_current_value, variables))


def compiled(function: Callable, variables: Sequence[Any], any_size: bool = False) -> Callable:
    graph = jax.jit(lambda *args: _pure(function, variables, *args))

    def call(*args: Any) -> Any:
        results, values = graph([variable.value for variable in variables], *args)
        for variable, value in zip(variables, values, strict=True):
            variable.assign(value)
        return results

    return call


def gradients(function: Callable, network: Any) -> tuple[Any, list[Any]]:
    learned, fixed = network.trainable_variables, network.non_trainable_variables

    def loss(*values: list[Any]) -> Any:
        results, updated = _pure(function, learned + fixed, values[0] + values[1])
        return results[0], (results, updated[len(learned) :])

    values = ([variable.value for variable in group] for group in (learned, fixed))
    found, (results, updated) = jax.grad(loss, has_aux=True)(*values)
    for variable, value in zip(fixed, updated, strict=True):  # such as a dropout's seed
        variable.assign(value)
    return results, found


def on_host(function: Callable, shapes: Sequence[Any], *tensors: Any) -> list[Any]:
    def call(*arrays: Any) -> list[np.ndarray]:
        return [np.asarray(result, np.float32) for result in function(*map(np.asarray, arrays))]

    results = [jax.ShapeDtypeStruct(tuple(shape), np.float32) for shape in shapes]
    return jax.pure_callback(call, results, *tensors, vmap_method="sequential")


def device() -> str:
    return jax.devices()[0].device_kind.replace("cpu", "CPU")
