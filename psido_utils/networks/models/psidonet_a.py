"""ΨDONet-A: one network for any scan, because the scanner's operator is one of its inputs."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import keras
import numpy as np
import tensorflow as tf
from tensorflow import Tensor

from ...any_scan.design import (
    CONDITIONS,
    CORRECTION,
    HIDDEN,
    LEAST_LAMBDA,
    STAGE_SYMBOL,
    STEP_RANGE,
    USUAL_LAMBDA,
    USUAL_MU,
    USUAL_NU,
)
from ...any_scan.design import PsiDONetAConfig as PsiDONetAConfig
from ...any_scan.scanner import Scanner, normal_of
from ...errors import InputError
from ...noise import NOISE, REFERENCE_SIZE, lambda_for
from ..engines.choice import require_tensorflow
from .base import BaseNetwork
from .corrector import Corrector
from .primal_dual import Field, Normal, PrimalDual, State, convolution_with, divergence


class PsiDONetA(BaseNetwork):
    """Unrolled total variation with learned corrections, for any geometry, size and noise.

    Its input is the dictionary of :meth:`.Scanner.inputs`, and its output ``[image, row, column]``.
    It expects an arc that is centred on 90°; :class:`.Solver` sees to that, for any sinogram.

    A stage is a few blocks of :class:`PrimalDual`, and then a U-Net that corrects the image, and
    sets λ and the expected slopes pixel by pixel. A small dense network reads the arc, the step,
    the noise, the size and the stage, and sets the step sizes and the U-Net's biases.

    Parameters
    ----------
    config
        The architecture.
    seed
        Draws the initial weights. Untrained, the network is the classical iteration.
    engine
        ``"auto"`` or ``"tensorflow"``. To reconstruct without Keras, see :class:`.NumpyNetwork`.
    **options
        Those of any Keras model.
    """

    config_class = PsiDONetAConfig

    def __init__(
        self,
        config: PsiDONetAConfig | None = None,
        *,
        seed: int = 0,
        engine: str = "auto",
        **options: Any,
    ) -> None:
        require_tensorflow("psidonet-a", engine)
        super().__init__(config := config or PsiDONetAConfig(), **options)
        rng = np.random.default_rng(seed)
        self.corrector = Corrector(config.channels, rng)
        self.hidden = _dense("hidden", CONDITIONS + config.stages, HIDDEN, "silu")
        self.hidden.kernel.assign(rng.normal(0, 0.6, self.hidden.kernel.shape))
        self.to_biases = _dense("biases", HIDDEN, 2 * sum(config.channels))
        self.to_steps = _dense("steps", HIDDEN, 4 * config.blocks_per_stage + 2)
        self._infer = tf.function(lambda inputs: self.stages(inputs), autograph=False)

    @property
    def method(self) -> str:
        return "psidonet-a"

    def stages(self, inputs: Mapping[str, Tensor]) -> list[Tensor]:
        """The image after the warm-up, and after each stage."""
        config, b, symbol = self.config, inputs["backprojection"], inputs["symbol"]
        size = tf.cast(tf.shape(b)[1], tf.float32)
        problem = PrimalDual(_normal(inputs), b, config.upper)

        # The noise sets the regularisation parameter, and that sets the dual step sizes.
        noise = inputs["noise"][:, None, None]
        lam = lambda_for(noise) + LEAST_LAMBDA
        mu, nu = (usual * tf.sqrt(lam / USUAL_LAMBDA) for usual in (USUAL_MU, USUAL_NU))

        count = tf.floor(config.warmup * tf.maximum(1 + size / REFERENCE_SIZE, 2) / 2)
        state = problem.warm_up(count, symbol, mu, nu, lam)

        conditions = _conditions(inputs["views"], inputs["noise"], size)
        images, memory, local_lam = [state.u], None, lam
        slopes: Field | None = None
        for stage in range(config.stages):
            which = tf.one_hot(tf.fill(tf.shape(b)[:1], stage), config.stages)
            code = self.hidden(tf.concat([conditions, which], axis=1))
            factors = tf.exp(math.log(STEP_RANGE) * tf.tanh(self.to_steps(code) / 2))
            *of_blocks, of_slopes, of_change = tf.unstack(factors[:, :, None, None], axis=1)

            for block in range(config.blocks_per_stage):
                of_symbol, of_mu, of_nu, of_lam = of_blocks[4 * block : 4 * block + 4]
                steps = STAGE_SYMBOL * of_symbol * symbol, of_mu * mu, of_nu * nu
                state = problem.block(state, *steps, of_lam * local_lam, slopes)

            features = _features(problem, state, images[-1], lam, tf.math.rsqrt(symbol) / noise)
            outputs, memory = self.corrector(features, self.to_biases(code), memory)
            change, log_factor, down, right = tf.unstack(outputs, num=4, axis=-1)
            state = state._replace(u=state.u + CORRECTION * of_change * change)
            local_lam = lam * tf.exp(3 * tf.tanh(log_factor / 3))
            slopes = CORRECTION * of_slopes * down, CORRECTION * of_slopes * right
            images.append(state.u)
        return [tf.clip_by_value(u, 0, config.upper or math.inf) for u in images]

    def call(self, inputs: Mapping[str, Tensor], training: bool = False) -> Tensor:
        """The dictionary of :meth:`.Scanner.inputs` to ``[image, row, column]``."""
        _require_inputs(inputs)
        image = self.stages({name: tf.cast(x, tf.float32) for name, x in inputs.items()})[-1]
        return tf.ensure_shape(image, inputs["backprojection"].shape)

    def compute_output_shape(self, input_shape: Mapping[str, Any]) -> Any:
        return input_shape["backprojection"]

    def training_loss(self, truths: Tensor, images: Tensor) -> Tensor:
        """The logarithm of the squared error, so that easy scans count as much as hard ones."""
        return tf.math.log(tf.reduce_mean((images - truths) ** 2, (1, 2)) + self.config.loss_floor)

    def reconstruct_stages(self, inputs: Mapping[str, np.ndarray]) -> np.ndarray:
        """:meth:`stages` from numpy to numpy, as ``[stage, image, row, column]``."""
        _require_inputs(inputs)
        # With open shapes, one trace serves every size and batch.
        specs = {name: tf.TensorSpec([None] * x.ndim) for name, x in inputs.items()}
        tensors = {name: tf.constant(x, tf.float32) for name, x in inputs.items()}
        return np.stack(self._infer.get_concrete_function(specs)(tensors))

    def run(self, scanner: Scanner, b: np.ndarray, sigma: float, start: Any = None) -> np.ndarray:
        """One scan's ``[stage, row, column]``, for a :class:`.Solver`."""
        return self.reconstruct_stages(scanner.inputs(b[None], sigma))[:, 0]

    def reconstruct(self, inputs: Mapping[str, np.ndarray]) -> np.ndarray:
        """Apply the network from numpy to numpy. The result is ``[image, row, column]``."""
        return self.reconstruct_stages(inputs)[-1]


def _dense(name: str, sources: int, targets: int, activation: str | None = None) -> keras.Layer:
    layer = keras.layers.Dense(
        targets, activation, kernel_initializer="zeros", name=name, dtype="float32"
    )
    layer.build((None, sources))
    return layer


def _require_inputs(inputs: object) -> None:
    needed = {"backprojection", "noise", "symbol", "views"}
    if not (isinstance(inputs, Mapping) and needed < inputs.keys()):
        raise InputError("psidonet-a takes the dictionary that any_scan.Scanner.inputs returns")


def _normal(inputs: Mapping[str, Tensor]) -> Normal:
    if "kernel" in inputs:
        return convolution_with(inputs["kernel"])

    def project(u: Tensor) -> Tensor:
        result = tf.numpy_function(normal_of, [u, inputs["rays"], inputs["weights"]], tf.float32)
        return tf.ensure_shape(result, u.shape)

    return project


def _conditions(views: Tensor, noise: Tensor, size: Tensor) -> Tensor:
    """The arc, the step, the noise and the size: each near 0, and within what training saw."""
    arc, step = views[:, 0], views[:, 1]
    zoom = size / REFERENCE_SIZE
    conditions = [
        (arc - 110) / 45,
        tf.math.log(tf.clip_by_value(step * zoom, 0.7, 8.0)) - 0.4,
        tf.math.log(tf.minimum(noise, 0.05) / NOISE),
        2 * tf.math.log(tf.clip_by_value(zoom, 0.5, 2.0)) * tf.ones_like(arc),
    ]
    return tf.stack(conditions, axis=1)


def _features(
    problem: PrimalDual, state: State, before: Tensor, lam: Tensor, whitening: Tensor
) -> Tensor:
    """What the U-Net sees, each scaled to be near 1, as ``[image, row, column, feature]``."""
    down, right = problem.differences(state.u)
    features = tf.stack(
        [
            2.5 * state.u,
            0.7 * divergence(state.down, state.right) / lam,  # what TV has taken out
            10 * (state.u - before),  # what this stage's blocks have changed
            problem.multiply(state.residual, whitening),  # what the image does not explain
            state.bound / lam,  # where the bounds hold the image
            20 * tf.sqrt(down * down + right * right + 1e-6),  # its edges
        ],
        axis=-1,
    )
    # No feature exceeds 4, however unusual the scan is.
    return features * tf.math.rsqrt(1 + features * features / 16)
