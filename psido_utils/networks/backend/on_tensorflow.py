"""TensorFlow."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import tensorflow as tf

tf.config.experimental.enable_tensor_float_32_execution(False)
fused = tf.function(jit_compile=True, autograph=False)


def compiled(function: Callable, variables: Sequence[Any], any_size: bool = False) -> Callable:
    graph = tf.function(function, autograph=False)

    def with_open_shapes(*args: Any) -> Any:
        specs = tf.nest.map_structure(lambda x: tf.TensorSpec([None] * len(x.shape)), args)
        return graph.get_concrete_function(*specs)(*args)

    return with_open_shapes if any_size else graph


def gradients(function: Callable, network: Any) -> tuple[Any, list[Any]]:
    with tf.GradientTape() as tape:
        results = function()
    weights = network.trainable_weights
    return results, [
        tf.zeros(weight.shape) if gradient is None else tf.convert_to_tensor(gradient)
        for gradient, weight in zip(tape.gradient(results[0], weights), weights, strict=True)
    ]


def on_host(function: Callable, shapes: Sequence[Any], *tensors: Any) -> list[Any]:
    def call(*arrays: np.ndarray) -> list[np.ndarray]:
        return [np.asarray(result, np.float32) for result in function(*arrays)]

    results = tf.numpy_function(call, tensors, [tf.float32] * len(shapes), stateful=False)
    return list(map(tf.ensure_shape, tf.nest.flatten(results), shapes))


def device() -> str:
    gpus = tf.config.get_visible_devices("GPU")
    return tf.config.experimental.get_device_details(gpus[0])["device_name"] if gpus else "CPU"
