"""ΨDONet-A: one network for any scan, because the scanner's operator is one of its inputs."""

import math
from collections.abc import Callable, Mapping
from string import digits
from typing import Any

import keras
import numpy as np
from keras import ops

from ...any_scan.design import OUTPUTS, PsiDONetAConfig
from ...any_scan.scanner import Scanner, normal_of
from ...any_scan.stages import Inputs, stages, warm_up
from ...any_scan.unet import filters, unet
from ...errors import InputError
from ...solvers.primal_dual import State
from ..backend import Tensor, compiled, linear_map
from .base import BaseNetwork
from .operators import convolution_with
from .parts import Part, convolution, depth_to_space, space_to_depth
from .primal_dual import PrimalDual

# The initial filters' variance, times their number of taps. Untrained, the U-Net corrects nothing.
GAINS = {"entry": 1, "encode": 2, "down": 1, "up": 0.3, "decode": 2, "merge": 0.3, "exit": 0}


class PsiDONetA(BaseNetwork):
    """Unrolled total variation with learned corrections, for any geometry, size and noise.

    Its input is the dictionary of :meth:`.Scanner.inputs`, and its output ``[image, row, column]``.
    It expects an arc that is centred on 90°; :class:`.Solver` sees to that, for any sinogram.

    A stage is a few blocks of :class:`.PrimalDual`, and then a U-Net that corrects the image, and
    sets λ and the expected slopes pixel by pixel. A small dense network reads the arc, the step,
    the noise, the size and the stage, and sets the step sizes and the U-Net's biases.
    Untrained, the network is the classical iteration. :class:`.NumpyNetwork` runs it without Keras.
    """

    method, config_class, any_size = "psidonet-a", PsiDONetAConfig, True

    def __init__(
        self, config: PsiDONetAConfig | None = None, *, seed: int = 0, **options: Any
    ) -> None:
        super().__init__(config, **options)
        rng = np.random.default_rng(seed)
        self.corrector = Corrector(self.config.channels, rng)
        self.hidden, self.to_biases, self.to_steps = (
            _dense(name, *shape) for name, shape in self.config.dense_layers.items()
        )
        self.hidden.kernel.assign(rng.normal(0, 0.6, self.hidden.kernel.shape))
        self._infer = compiled(lambda inputs: ops.stack(self.stages(inputs)), self.variables, True)

    def stages(self, inputs: Inputs) -> list[Tensor]:
        """The image after the warm-up, and after each stage."""
        config, upper = self.config, self.config.upper or math.inf
        normal = _normal(inputs)
        # No gradient goes through the warm-up.
        fixed = {name: ops.stop_gradient(x) for name, x in inputs.items()}
        state = warm_up(config, PrimalDual(normal, fixed["backprojection"], upper=upper), fixed)
        state = State(*map(ops.stop_gradient, state))
        problem = PrimalDual(normal, inputs["backprojection"], upper=upper)
        return list(stages(config, problem, inputs, state, self._dense, self.corrector))

    def _dense(self, name: str, x: Tensor) -> Tensor:
        return self.get_layer(name)(x)

    def call(self, inputs: Inputs, training: bool = False) -> Tensor:
        """The dictionary of :meth:`.Scanner.inputs` to ``[image, row, column]``."""
        return self.stages(_tensors(inputs))[-1]

    def compute_output_shape(self, input_shape: Mapping[str, Any]) -> Any:
        return input_shape["backprojection"]

    def training_loss(self, truths: Tensor, images: Tensor) -> Tensor:
        """The logarithm of the squared error, so that easy scans count as much as hard ones."""
        return ops.log(ops.mean((images - truths) ** 2, (1, 2)) + self.config.loss_floor)

    def reconstruct_stages(self, inputs: Mapping[str, np.ndarray]) -> np.ndarray:
        """:meth:`stages` from numpy to numpy, as ``[stage, image, row, column]``."""
        return ops.convert_to_numpy(self._infer(_tensors(inputs)))

    def reconstruct(self, inputs: Mapping[str, np.ndarray]) -> np.ndarray:
        """Apply the network from numpy to numpy. The result is ``[image, row, column]``."""
        return self.reconstruct_stages(inputs)[-1]

    def run(
        self, scanner: Scanner, b: np.ndarray, sigma: float, start: np.ndarray | None = None
    ) -> list[np.ndarray]:
        """One scan's image after the warm-up and after each stage. See :class:`.StagedNetwork`."""
        return list(self.reconstruct_stages(scanner.inputs(b[None], sigma, start))[:, 0])


class Corrector(Part):
    """The layers of :func:`.unet`, on ``[image, row, column, channel]``."""

    def __init__(self, channels: tuple[int, ...], rng: np.random.Generator) -> None:
        super().__init__("corrector", (None, None, None, OUTPUTS))
        self.channels = channels

        kinds: dict[str, list[keras.Layer]] = {kind: [] for kind in GAINS}
        for name, shape in filters(channels).items():
            kind, (side, _, sources, targets) = name.rstrip(digits), shape
            options = {"strides": 2 if kind == "down" else 1, "use_bias": False}
            layer = convolution(name, sources, targets, rng, side, GAINS[kind], **options)
            kinds[kind].append(layer)
        # A .keras file finds the layers by these attributes.
        (self.entry,), self.encode, self.down, self.up, self.decode, self.merge, (self.exit,) = (
            kinds.values()
        )

    def call(
        self, features: list[Tensor], biases: Tensor, memory: list[Tensor] | None = None
    ) -> tuple[list[Tensor], list[Tensor]]:
        """The ``unet`` of :func:`.stages`."""
        _, rows, columns = ops.shape(features[0])
        # Every level must be able to halve both sides.
        margins = [(0, -side % 2 ** len(self.channels)) for side in (rows, columns)]
        padded = ops.pad(ops.stack(features, axis=-1), [(0, 0), *margins, (0, 0)])
        starts = np.cumsum(np.repeat(self.channels, 2))[:-1].tolist()
        outputs, memory = unet(self, padded, ops.split(biases[:, None, None], starts, -1), memory)
        return ops.unstack(ops.cast(outputs[:, :rows, :columns], "float32"), OUTPUTS, -1), memory

    def convolve(self, name: str, x: Tensor) -> Tensor:
        return next(layer for layer in self._flatten_layers() if layer.name == name)(x)

    def activate(self, name: str, x: Tensor, bias: Tensor) -> Tensor:
        return ops.relu(self.convolve(name, x) + bias)

    def fold(self, x: Tensor) -> Tensor:
        return space_to_depth(x, 2)

    def unfold(self, x: Tensor) -> Tensor:
        return depth_to_space(x, 2)


def _dense(name: str, sources: int, targets: int) -> keras.Layer:
    layer = keras.layers.Dense(targets, kernel_initializer="zeros", name=name, dtype="float32")
    layer.build((None, sources))
    return layer


def _tensors(inputs: object) -> dict[str, Tensor]:
    needed = {"backprojection", "noise", "symbol", "views"}
    names = set(inputs) - {"start"} if isinstance(inputs, Mapping) else set()
    if names not in (needed | {"kernel"}, needed | {"rays", "weights"}):
        raise InputError("psidonet-a takes the dictionary that any_scan.Scanner.inputs returns")
    return keras.tree.map_structure(lambda x: ops.cast(x, "float32"), inputs)


def _normal(inputs: Inputs) -> Callable[[Tensor], Tensor]:
    """``K``: each image's own kernel, or else the scanner's projections in numpy."""
    if "kernel" in inputs:
        return convolution_with(inputs["kernel"], is_even=True)
    scan = inputs["rays"], inputs["weights"]
    return lambda images: linear_map(normal_of, normal_of, images.shape[-2:], images, *scan)
