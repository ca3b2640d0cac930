"""Giving a U-Net's dead channels a new start, before it is fine-tuned.

A ReLU whose input is always negative gets no gradient, and never recovers. A high learning rate
kills many channels in this way, which cuts off the coarse levels.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping

import numpy as np
from keras import ops

from ..backend import Tensor
from ..models.psidonet_a import PsiDONetA

# A channel is dead if it is active on less than this share of the pixels.
LEAST_ACTIVITY = 2e-3
# An encoder's output cannot be muted, since it is added to others. So it restarts this weakly.
ENCODER_GAIN = 0.02


def activity(
    network: PsiDONetA, batches: Iterable[Mapping[str, np.ndarray]]
) -> dict[str, np.ndarray]:
    """For each layer with a ReLU, the share of the pixels on which each channel is active."""
    seen: dict[str, list[np.ndarray]] = defaultdict(list)

    def record(layer: str, activations: Tensor) -> None:
        seen[layer].append(np.mean(ops.convert_to_numpy(activations) > 0, axis=(0, 1, 2)))

    network.corrector.observer = record
    try:
        for inputs in batches:
            network.stages({name: ops.convert_to_tensor(x) for name, x in inputs.items()})
    finally:
        network.corrector.observer = None
    return {layer: np.mean(shares, axis=0) for layer, shares in seen.items()}


def revive(network: PsiDONetA, batches: Iterable[Mapping[str, np.ndarray]], seed: int) -> None:
    """Draw new filters for the channels that are dead on these inputs, and mute their output.

    The network computes nearly what it did before, but can learn to use these channels again.
    """
    rng, weights = np.random.default_rng(seed), network.named_weights()
    shares, first_bias = activity(network, batches), 0
    for level, width in enumerate(network.config.channels):
        for side, gain in [("encode", ENCODER_GAIN), ("decode", 1)]:
            dead = np.flatnonzero(shares[f"{side}{level}"] < LEAST_ACTIVITY)
            filters = rng.normal(0, gain * np.sqrt(1 / (9 * width)), (3, 3, width, width))
            # Of two opposite filters one is active at every pixel, whatever the input's mean.
            pairs = np.stack([filters, -filters], axis=-1).reshape(3, 3, width, -1)
            weights[f"{side}{level}.taps"][..., dead] = pairs[..., : len(dead)]
            if side == "decode":
                weights[f"merge{level}.taps"][:, :, dead] = 0
            for name in ("biases.taps", "biases.bias"):
                weights[name][..., first_bias + dead] = 0
            first_bias += width
    network.assign_weights(weights)
