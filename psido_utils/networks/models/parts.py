"""The Keras layers that networks are made of."""

from typing import Any

import keras
import numpy as np
from keras import ops
from numpy.typing import ArrayLike

from ...errors import InputError
from ..backend import Tensor


def is_ours(kind: type) -> bool:
    """Whether the class is the package's, and not a user's."""
    return kind.__module__.startswith("psido_utils.")


def register(kind: type) -> None:
    """Make a class known to Keras by name, so that a saved model can be built again."""
    keras.saving.register_keras_serializable("psido_utils" if is_ours(kind) else "Custom")(kind)


def registered(name: str) -> Any:
    """The user's class that a file names. A file never causes an import."""
    if (kind := keras.saving.get_registered_object(name)) is None:
        raise InputError(
            f"these weights belong to the class {name.rpartition('>')[-1]}: "
            "define or import it in Python, and then load them"
        )
    return kind


def depth_to_space(x: Tensor, factor: int) -> Tensor:
    """Lay the channels of ``[image, row, column, channel]`` out as squares of pixels."""
    _, rows, columns, channels = ops.shape(x)
    squares = ops.reshape(x, (-1, columns, factor, channels // factor))
    shape = -1, factor * rows, factor * columns, channels // factor**2
    return ops.reshape(ops.transpose(squares, (0, 2, 1, 3)), shape)


def space_to_depth(x: Tensor, factor: int) -> Tensor:
    """The inverse of :func:`depth_to_space`."""
    _, rows, columns, channels = ops.shape(x)
    squares = ops.reshape(x, (-1, factor, columns // factor, factor * channels))
    shape = -1, rows // factor, columns // factor, factor**2 * channels
    return ops.reshape(ops.transpose(squares, (0, 2, 1, 3)), shape)


def add_weight(
    layer: keras.Layer, name: str, value: ArrayLike, trainable: bool = True
) -> keras.Variable:
    """Give a layer a variable that starts at ``value``."""
    start = np.asarray(value, np.float32)
    return layer.add_weight(
        shape=start.shape, initializer=lambda *_, **__: start, name=name, trainable=trainable
    )


def convolution(
    name: str,
    sources: int,
    targets: int,
    rng: np.random.Generator | None,
    side: int = 3,
    gain: float = 2,
    **options: Any,
) -> keras.layers.Conv2D:
    """A built, padded ``Conv2D``. Its taps are He-normal at ``gain=2``, or 0 without ``rng``."""
    layer = keras.layers.Conv2D(
        targets,
        side,
        padding="same",
        data_format="channels_last",
        kernel_initializer="zeros",
        dtype="float32",
        name=name,
        **options,
    )
    layer.build((None, None, None, sources))
    if rng is not None:
        taps = rng.normal(0, np.sqrt(gain / sources) / side, (side, side, sources, targets))
        layer.kernel.assign(taps.astype(np.float32))
    return layer


class Part(keras.Layer):
    """A layer that has all its weights from the start, and so a full row in ``summary()``.

    A subclass makes its weights in its constructor, and ends that with ``self.build(shape)``.
    ``key_prefix`` comes before their names in a file.
    """

    def __init__(self, name: str, output_shape: tuple[Any, ...], key_prefix: str = "") -> None:
        super().__init__(name=name, dtype="float32")
        self.output_shape, self.key_prefix = output_shape, key_prefix

    def build(self, input_shape: tuple[Any, ...]) -> None:
        """Keras notes the shape; there are no weights left to make."""
