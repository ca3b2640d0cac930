"""ΨDONet-A's U-Net in Keras."""

from __future__ import annotations

from collections.abc import Callable
from string import digits

import keras
import numpy as np
from keras import ops

from ...any_scan.design import OUTPUTS
from ...any_scan.unet import filters, unet
from ..backend import Tensor
from .parts import Part, depth_to_space, space_to_depth

# The initial filters' variance, times their number of taps. Untrained, the U-Net corrects nothing.
GAINS = {"entry": 1, "encode": 2, "down": 1, "up": 0.3, "decode": 2, "merge": 0.3, "exit": 0}


class Corrector(Part):
    """The layers of :func:`.unet`, on ``[image, row, column, channel]``.

    Parameters
    ----------
    channels
        The width of each level.
    rng
        Draws the initial weights.

    Attributes
    ----------
    observer : callable or None
        If set, it is called with the name and the output of each layer that has a ReLU.
    """

    def __init__(self, channels: tuple[int, ...], rng: np.random.Generator) -> None:
        super().__init__("corrector", (None, None, None, OUTPUTS))
        self.channels = channels
        self.observer: Callable[[str, Tensor], None] | None = None

        kinds: dict[str, list[keras.Layer]] = {kind: [] for kind in GAINS}
        for name, shape in filters(channels).items():
            kind, (side, _, sources, targets) = name.rstrip(digits), shape
            layer = keras.layers.Conv2D(
                targets, side, 2 if kind == "down" else 1, "same", "channels_last",
                use_bias=False, name=name, kernel_initializer="zeros", dtype="float32",
            )  # fmt: skip
            layer.build((None, None, None, sources))
            layer.kernel.assign(rng.normal(0, np.sqrt(GAINS[kind] / sources) / side, shape))
            kinds[kind].append(layer)
        # A .keras file finds the layers by these attributes.
        (self.entry,), self.encode, self.down, self.up, self.decode, self.merge, (self.exit,) = (
            kinds.values()
        )

    def call(
        self, features: list[Tensor], biases: Tensor, memory: list[Tensor] | None = None
    ) -> tuple[list[Tensor], list[Tensor]]:
        """The ``unet`` of :func:`.stages`."""
        size = ops.shape(features[0])[-1]
        margin = -size % 2 ** len(self.channels)  # so that every level can be halved
        padded = ops.pad(ops.stack(features, axis=-1), [(0, 0), (0, margin), (0, margin), (0, 0)])
        starts = np.cumsum(np.repeat(self.channels, 2))[:-1].tolist()
        outputs, memory = unet(self, padded, ops.split(biases[:, None, None], starts, -1), memory)
        return ops.unstack(ops.cast(outputs[:, :size, :size], "float32"), OUTPUTS, -1), memory

    def convolve(self, name: str, x: Tensor) -> Tensor:
        return next(layer for layer in self._flatten_layers() if layer.name == name)(x)

    def activate(self, name: str, x: Tensor, bias: Tensor) -> Tensor:
        activations = ops.relu(self.convolve(name, x) + bias)
        if self.observer:
            self.observer(name, activations)
        return activations

    def fold(self, x: Tensor) -> Tensor:
        return space_to_depth(x, 2)

    def unfold(self, x: Tensor) -> Tensor:
        return depth_to_space(x, 2)

    def set_precision(self, policy: str) -> None:
        """Compute in ``"float32"`` or in ``"mixed_bfloat16"``. The weights stay in float32."""
        for layer in self._flatten_layers():
            layer.dtype_policy = policy
