"""The learned rival: a residual U-Net that cleans the FBP, and never sees the data again."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import keras
import numpy as np
from keras import ops
from numpy.typing import ArrayLike

from ...convolution import Convolution
from ...errors import InputError, require_count
from ..backend import Tensor
from .network import Network
from .parts import convolution, depth_to_space


@dataclass(frozen=True)
class UNetConfig:
    """The U-Net halves the image ``levels`` times.

    It starts with ``channels`` channels, and doubles them at each of the first two halvings.
    """

    channels: int = 16
    levels: int = 4

    def __post_init__(self) -> None:
        require_count("channels", self.channels)
        require_count("levels", self.levels)


class UNet(Network):
    """Two 3×3 convolutions a level, down and up again. Untrained, it returns its input.

    It is a :class:`Network` whose kernel only gives the size. ``seed`` draws the initial weights.
    """

    method, given = "unet", "fbp"
    config_class = UNetConfig

    def __init__(
        self,
        kernel: Convolution | ArrayLike,
        config: UNetConfig | None = None,
        *,
        seed: int = 0,
        **options: Any,
    ) -> None:
        super().__init__(kernel, config, **options)
        config = self.config
        if self.size % 2**config.levels:
            raise InputError(f"the U-Net needs a size that {2**config.levels} divides")
        rng = np.random.default_rng(seed)

        def add(name: str, sources: int, targets: int, side: int = 3) -> None:
            layer = convolution(name, sources, targets, None if name == "out" else rng, side)
            setattr(self, f"_convolution_{name}", layer)  # a .keras file has these names

        widths = [config.channels * min(2**level, 4) for level in range(config.levels + 1)]
        for level, width in enumerate(widths):
            add(f"down{level}a", widths[level - 1] if level else 1, width)
            add(f"down{level}b", width, width)
        self.pool = keras.layers.AveragePooling2D(
            2, data_format="channels_last", dtype="float32", name="pool"
        )
        self.pool.build((None, None, None, None))
        for level, width in enumerate(widths[:-1]):
            add(f"lift{level}", widths[level + 1], 4 * width, side=1)
            add(f"up{level}a", width, width)
            add(f"up{level}b", width, width)
        add("out", widths[0], 1, side=1)

    def _twice(self, name: str, x: Tensor) -> Tensor:
        return ops.relu(self.get_layer(f"{name}b")(ops.relu(self.get_layer(f"{name}a")(x))))

    def call(self, inputs: Tensor, training: bool = False) -> Tensor:
        """The FBP to an image."""
        x, skipped = self._twice("down0", inputs[..., None]), []
        for level in range(1, self.config.levels + 1):
            skipped.append(x)
            x = self._twice(f"down{level}", self.pool(x))
        for level in reversed(range(self.config.levels)):
            lifted = depth_to_space(self.get_layer(f"lift{level}")(x), 2)
            x = self._twice(f"up{level}", (lifted + skipped[level]) / 2**0.5)
        return inputs + self.get_layer("out")(x)[..., 0]
