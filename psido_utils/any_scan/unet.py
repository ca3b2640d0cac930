"""The U-Net that all the stages of ΨDONet-A share, written once for Keras and for ONNX."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, Protocol

from .design import FEATURES, MEMORY, OUTPUTS


class Layers(Protocol):
    """What the U-Net is made of. Its values can also be added, and multiplied by a number."""

    def convolve(self, name: str, x: Any) -> Any:
        """The convolution of that name. A 2×2 one has stride 2."""

    def activate(self, name: str, x: Any, bias: Any) -> Any:
        """``relu(convolve(name, x) + bias)``."""

    def fold(self, x: Any) -> Any:
        """Each 2×2 patch becomes one pixel with four times the channels."""

    def unfold(self, x: Any) -> Any:
        """The inverse of :meth:`fold`."""


def filters(channels: Sequence[int]) -> dict[str, tuple[int, int, int, int]]:
    """The shape of each convolution's filters, as ``[row, column, source, target]``."""
    levels, steps = list(enumerate(channels)), list(enumerate(pairwise(channels)))
    return {
        "entry": (3, 3, 4 * FEATURES, channels[0]),
        **{f"encode{i}": (3, 3, c, c) for i, c in levels},
        **{f"down{i}": (2, 2, c, below) for i, (c, below) in steps},
        **{f"up{i}": (1, 1, below, 4 * c) for i, (c, below) in steps},
        **{f"{kind}{i}": (3, 3, c, c) for kind in ("decode", "merge") for i, c in levels},
        "exit": (1, 1, channels[0], 4 * OUTPUTS),
    }


def unet(
    layers: Layers, features: Any, biases: Sequence[Any], memory: Sequence[Any] | None
) -> tuple[Any, list[Any]]:
    """The outputs for each pixel, and the next stage's memory. It works from half resolution down.

    It has no biases of its own. They are an input, by which it learns what scan it is looking at:
    an encoder's and a decoder's for each level. Each level must be able to halve the image's side.
    """
    levels = range(len(biases) // 2)
    x = layers.convolve("entry", layers.fold(features))
    entered: list[Any] = []
    encoded: list[Any] = []
    for level in levels:
        if encoded:
            x = layers.convolve(f"down{level - 1}", encoded[-1])
        if memory:
            x = x + memory[level] * MEMORY
        entered.append(x)
        encoded.append(layers.activate(f"encode{level}", x, biases[2 * level]))

    decoded: list[Any] = []
    for level in reversed(levels):
        x = encoded[level]
        if decoded:
            x = x + layers.unfold(layers.convolve(f"up{level}", decoded[0]))
        x = layers.activate(f"decode{level}", x, biases[2 * level + 1])
        decoded.insert(0, entered[level] + layers.convolve(f"merge{level}", x))
    return layers.unfold(layers.convolve("exit", decoded[0])), decoded
