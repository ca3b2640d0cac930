"""ΨDONet-A: one network for any scan, because the scanner's operator is one of its inputs."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

import keras
import numpy as np
from keras import ops

from ...any_scan.design import PsiDONetAConfig as PsiDONetAConfig
from ...any_scan.scanner import Scanner, normal_of
from ...any_scan.stages import Inputs, stages, warm_up
from ...errors import InputError
from ..backend import Tensor, compiled, on_host
from .base import BaseNetwork
from .corrector import Corrector
from .primal_dual import PrimalDual


class PsiDONetA(BaseNetwork):
    """Unrolled total variation with learned corrections, for any geometry, size and noise.

    Its input is the dictionary of :meth:`.Scanner.inputs`, and its output ``[image, row, column]``.
    It expects an arc that is centred on 90°; :class:`.Solver` sees to that, for any sinogram.

    A stage is a few blocks of :class:`.PrimalDual`, and then a U-Net that corrects the image, and
    sets λ and the expected slopes pixel by pixel. A small dense network reads the arc, the step,
    the noise, the size and the stage, and sets the step sizes and the U-Net's biases.

    Parameters
    ----------
    config
        The architecture.
    seed
        Draws the initial weights. Untrained, the network is the classical iteration.
    **options
        Those of :class:`.BaseNetwork`. To reconstruct without Keras, see :class:`.NumpyNetwork`.
    """

    config_class, any_size = PsiDONetAConfig, True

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

    @property
    def method(self) -> str:
        return "psidonet-a"

    def stages(self, inputs: Inputs) -> list[Tensor]:
        """The image after the warm-up, and after each stage."""
        config, upper = self.config, self.config.upper or math.inf
        normal = _convolution(inputs["kernel"]) if "kernel" in inputs else _projections(inputs)
        # No gradient goes through the warm-up.
        fixed = {name: ops.stop_gradient(x) for name, x in inputs.items()}
        state = warm_up(config, PrimalDual(normal, fixed["backprojection"], upper=upper), fixed)
        state = state._make(map(ops.stop_gradient, state))
        problem = PrimalDual(normal, inputs["backprojection"], upper=upper)
        return stages(
            config, problem, inputs, state, lambda name, x: self.get_layer(name)(x), self.corrector
        )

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


def _convolution(kernel: Tensor) -> Callable[[Tensor], Tensor]:
    """``K``, from each image's own kernel of side ``2 n - 1``, which a half turn leaves the same.

    It multiplies spectra of period ``2 n``, so nothing wraps, by matrix products in place of FFTs.
    """
    lags = ops.cumsum(ops.ones_like(kernel[0, 0])) - 1
    last = ops.shape(kernel)[-1] // 2
    n = lags[last] + 1
    phases = math.pi / n * (lags[: last + 1, None] + 0.5) * (lags - (n - 1))
    cos, sin = ops.cos(phases), ops.sin(phases)
    # In this order, a flip exchanges each cosine with its sine, as the kernel's odd part does.
    forth = ops.vstack([cos, ops.flip(sin, 0)])[:, last:]
    back = ops.transpose(forth)
    even, odd = (
        waves @ kernel @ ops.transpose(waves) / n**2
        for waves in (ops.vstack([cos, ops.flip(cos, 0)]), ops.vstack([-sin, ops.flip(sin, 0)]))
    )

    def convolve(images: Tensor) -> Tensor:
        spectrum = forth @ (images @ back)
        return back @ ((even * spectrum + odd * ops.flip(spectrum, (1, 2))) @ forth)

    return convolve


def _projections(inputs: Inputs) -> Callable[[Tensor], Tensor]:
    """``K``, by the scanner's own projections, which run in numpy."""

    def project(images: Tensor) -> Tensor:
        arrays = images, inputs["rays"], inputs["weights"]
        return on_host(lambda *arrays: [normal_of(*arrays)], [images.shape], *arrays)[0]

    @ops.custom_gradient
    def normal(images: Tensor) -> tuple[Tensor, Any]:
        # K is symmetric, so it is its own gradient. PyTorch gives that gradient's input by name.
        return project(images), lambda *args, **named: project(named.get("upstream", args[0]))

    return normal
