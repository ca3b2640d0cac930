"""A network for one operator, which it knows by the kernel of ``A*A``."""

from __future__ import annotations

from typing import Any

import keras
import numpy as np
from keras import ops
from numpy.typing import ArrayLike

from ...convolution import Convolution, symmetric_norm
from ...errors import InputError, as_stack, require_count, require_finite
from .. import backend
from .base import BaseNetwork

# A measured kernel is symmetric only up to its projector's error: this share of its peak.
ASYMMETRY_TOLERANCE = 0.02
# Enough images to share the cost of a call, and few enough to stay in the processor's cache.
BATCH_SIZE = 4


class Network(BaseNetwork):
    """A Keras model from ``A*m`` to an image, both ``[image, row, column]``.

    It rescales inside so that ``‖A‖ = 1``.

    Parameters
    ----------
    kernel
        The kernel of ``A*A``, ``[2 * size - 1, 2 * size - 1]``.
    config
        The architecture: a frozen dataclass of plain values.
    **options
        Those of any Keras model, such as ``name``.

    Attributes
    ----------
    size : int
        The side of its images, in pixels.
    kernel_norm : float
        ``‖A*A‖``.
    """

    usual_arguments = ("kernel", "config")

    def __init__(self, kernel: Convolution | ArrayLike, config: Any = None, **options: Any) -> None:
        super().__init__(config, **options)
        normal = kernel if isinstance(kernel, Convolution) else Convolution(kernel)
        self.kernel, self.size = normal.kernel.astype(np.float32), int(normal.size)
        asymmetry = abs(self.kernel - self.kernel[::-1, ::-1]).max()
        if asymmetry > ASYMMETRY_TOLERANCE * abs(self.kernel).max():
            raise InputError("the kernel is not that of a normal operator A*A: it is not symmetric")
        self.kernel_norm = symmetric_norm(Convolution(self.kernel), self.size)
        if self.kernel_norm == 0:
            raise InputError("the kernel is zero")
        self.input_spec = keras.InputSpec(shape=(None, self.size, self.size))

    def _complete(self, args: tuple[Any, ...], options: dict[str, Any]) -> None:
        if not all(layer.built for layer in self._flatten_layers()):
            self(ops.zeros((1, self.size, self.size)))  # a user's layers make their weights
        self._infer = backend.compiled(lambda inputs: self(inputs), self.variables)
        super()._complete(args, options)

    def compute_output_shape(self, input_shape: tuple[Any, ...]) -> tuple[Any, ...]:
        """That of the input, which lets the network be a layer of a functional model."""
        return input_shape

    def reconstruct(self, inputs: ArrayLike, batch_size: int | None = None) -> np.ndarray:
        """The images, in the shape of ``inputs``. It is ``predict`` with less overhead.

        Parameters
        ----------
        inputs
            One input ``[row, column]`` or a stack of them, for images with values from 0 to 1.
        batch_size
            The images that are computed together. By default, as many as suit the engine.
        """
        if batch_size is not None:
            require_count("batch_size", batch_size)
        stack = as_stack("the network's input", inputs, (self.size, self.size))
        flat = require_finite("the input", stack).reshape(-1, self.size, self.size).astype("f4")
        images = np.empty_like(flat)
        batch_size = max(min(batch_size or self._batch_size(len(flat)), len(flat)), 1)
        for start in range(0, len(flat), batch_size):
            # The last batch overlaps the one before, so that one shape is compiled.
            first = min(start, len(flat) - batch_size)
            batch = slice(first, first + batch_size)
            images[batch] = ops.convert_to_numpy(self._infer(ops.convert_to_tensor(flat[batch])))
        return images.reshape(stack.shape)

    def _batch_size(self, count: int) -> int:
        return BATCH_SIZE

    def constants(self) -> dict[str, np.ndarray]:
        return {"kernel": self.kernel}
