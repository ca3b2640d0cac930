"""What all the networks have in common."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

import keras
import numpy as np
import tensorflow as tf
from numpy.typing import ArrayLike

from ..convolution import Convolution, symmetric_norm
from ..errors import InputError, as_stack, require_count
from ..files import PathLike
from ..geometry import Geometry
from ..weights import write_archive

# With half precision, only arrays larger than this are halved: the scalars matter more.
SMALLEST_HALVED_ARRAY = 1000


class Network(keras.Model):
    """A Keras model from ``A*m`` to an image, both ``[image, row, column]``.

    It knows ``A`` only by the kernel of ``A*A``, and rescales inside so that ``‖A‖ = 1``.

    Attributes:
        given: What the input is: ``"backprojection"``, or ``"fbp"`` for the U-Net.
        geometry: The CT geometry that it was trained for, if any.
        training: The recipe, the data and the curve of its training, if any.
    """

    given = "backprojection"

    def __init__(self, kernel: Convolution | ArrayLike, config: Any) -> None:
        if keras.backend.backend() != "tensorflow":
            raise InputError(
                "these networks need Keras on TensorFlow: set KERAS_BACKEND=tensorflow"
            )
        super().__init__()
        convolution = kernel if isinstance(kernel, Convolution) else Convolution(kernel)
        self.kernel = convolution.kernel.astype(np.float32)
        if abs(self.kernel - self.kernel[::-1, ::-1]).max() > 0.02 * abs(self.kernel).max():
            raise InputError("the kernel is not that of a normal operator A*A: it is not symmetric")
        self.size, self.config = convolution.size, config
        self.kernel_norm = symmetric_norm(Convolution(self.kernel), self.size)
        if self.kernel_norm == 0:
            raise InputError("the kernel is zero")
        self.geometry: Geometry | None = None
        self.training: Any = None
        self._convolutions: dict[str, list[keras.Variable]] = {}
        self._infer = tf.function(lambda inputs: self(inputs), autograph=False)
        self.built = True

    def __setattr__(self, name: str, value: Any) -> None:
        # Keras would wrap the record's lists and dictionaries, to look for weights in them.
        (object if name == "training" else keras.Model).__setattr__(self, name, value)

    @property
    def method(self) -> str:
        """The network's name on the command line."""
        raise NotImplementedError

    def new_weight(self, name: str, value: ArrayLike, trainable: bool = True) -> keras.Variable:
        """Add a variable, whose name is also its key in a file of weights."""
        start = np.asarray(value, np.float32)
        return self.add_weight(start.shape, lambda *_, **__: start, name=name, trainable=trainable)

    def new_convolution(
        self, name: str, sources: int, targets: int, rng: np.random.Generator | None, side: int = 3
    ) -> None:
        """Add a layer for :meth:`convolve`. Its taps are He-normal, or zero without ``rng``."""
        shape = (side, side, sources, targets)
        taps = rng.normal(0, np.sqrt(2 / sources) / side, shape) if rng else np.zeros(shape)
        self._convolutions[name] = [
            self.new_weight(f"{name}.taps", taps),
            self.new_weight(f"{name}.bias", np.zeros(targets)),
        ]

    def convolve(self, name: str, features: tf.Tensor) -> tf.Tensor:
        """Apply that layer to ``[image, row, column, channel]``."""
        taps, bias = self._convolutions[name]
        return tf.nn.bias_add(tf.nn.conv2d(features, taps, 1, "SAME"), bias)

    def reconstruct(self, inputs: ArrayLike, batch_size: int = 4) -> np.ndarray:
        """Apply the network to one image or a stack, from numpy to numpy."""
        require_count("batch_size", batch_size)
        stack = as_stack("the network's input", inputs, (self.size, self.size))
        if not np.isfinite(stack).all():
            raise InputError("the network's input holds values that are not finite")
        flat = stack.reshape(-1, self.size, self.size)
        images = np.empty(flat.shape, np.float32)
        batch_size = max(min(batch_size, len(flat)), 1)
        for start in range(0, len(flat), batch_size):
            # The last batch overlaps the one before: a new shape would be compiled anew.
            first = min(start, len(flat) - batch_size)
            batch = slice(first, first + batch_size)
            images[batch] = self._infer(tf.constant(flat[batch], tf.float32))
        return images.reshape(stack.shape)

    def named_weights(self) -> dict[str, np.ndarray]:
        """A copy of each variable, by name."""
        return {variable.name: np.array(variable.numpy()) for variable in self.weights}

    def assign_weights(self, arrays: dict[str, np.ndarray]) -> None:
        """The inverse of :meth:`named_weights`. Nothing changes unless all of them fit."""
        for variable in self.weights:
            if variable.name not in arrays or arrays[variable.name].shape != tuple(variable.shape):
                raise InputError(f"the weights have no {variable.name} of shape {variable.shape}")
        for variable in self.weights:
            variable.assign(arrays[variable.name].astype(np.float32))

    def header(self) -> dict[str, Any]:
        """What a file of weights says about the network."""
        return {
            "method": self.method,
            "config": asdict(self.config),
            "geometry": self.geometry.to_dict() if self.geometry else None,
            "training": self.training,
        }

    def export_weights(self, path: PathLike, *, half: bool = False) -> None:
        """Write the file that ``load_network`` reads; ``half`` halves its size and precision."""
        arrays = self.named_weights()
        for variable in self.trainable_weights if half else []:
            if arrays[variable.name].size > SMALLEST_HALVED_ARRAY:
                arrays[variable.name] = arrays[variable.name].astype(np.float16)
        write_archive(path, self.header(), {"kernel": self.kernel, **arrays})
