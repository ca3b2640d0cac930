"""ΨDONet-X: preconditioned primal-dual steps for total variation, with learned corrections."""

from __future__ import annotations

import math
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

import keras
import numpy as np
from keras import ops
from numpy.typing import ArrayLike
from scipy.ndimage import maximum_filter

from ...convolution import Convolution, symmetric_norm
from ...errors import InputError, require_count
from ...solvers.preconditioner import cosine_diagonal, dct, idct
from ...solvers.primal_dual import State
from ..backend import Tensor, fused
from .network import Network
from .operators import convolution_with
from .parts import Part, add_weight, convolution, depth_to_space, space_to_depth
from .primal_dual import PrimalDual

# Learning may move each step size by this factor at most, either way, which keeps it stable.
STEP_RANGE = 8.0
SYMBOL_GRID = 16
# The symbol is zero in the missing wedge. This keeps the steps there finite.
SYMBOL_FLOOR = 6e-3
# The iteration converges if its symbol exceeds A*A / 2. This keeps a margin of a tenth.
MAJORANT_FACTOR = 0.55


@dataclass(frozen=True)
class PsiDONetXConfig:
    """The architecture: ``warmup`` plain iterations, and then ``stages`` of learned ones.

    A stage ends with a correction of ``channels`` channels. The ablation sets that to zero, or
    turns off ``nonnegative`` (``u ≥ 0``) or ``preconditioned`` (a step size for each cosine).
    """

    warmup: int = 16
    stages: int = 6
    blocks_per_stage: int = 3
    channels: int = 32
    nonnegative: bool = True
    preconditioned: bool = True

    def __post_init__(self) -> None:
        for name, least in {"warmup": 1, "stages": 1, "blocks_per_stage": 1, "channels": 0}.items():
            require_count(name, getattr(self, name), least)


class Unpreconditioned(PrimalDual):
    """For the ablation: the same step size for every cosine."""

    def __init__(self, *args: Any) -> None:
        super().__init__(*args)
        self.laplacian = 8  # its largest eigenvalue

    def divide(self, images: Tensor, symbol: Tensor) -> Tensor:
        return images / symbol


class Steps(Part):
    """Every stage's symbol and step sizes.

    μ and ν are the dual step sizes of the differences and of the sign, and λ weighs TV.
    """

    def __init__(self, normal: Convolution, config: PsiDONetXConfig) -> None:
        size = normal.size
        super().__init__("primal_dual_steps", (None, size, size))
        self.preconditioned = config.preconditioned
        # The symbol is learned on a coarse grid that is denser at low frequencies.
        knots = np.sqrt(np.arange(size) / (size - 1)) * (SYMBOL_GRID - 1)
        self._spread = np.float32(np.maximum(1 - abs(knots[:, None] - np.arange(SYMBOL_GRID)), 0))
        # These three were tuned on the validation set.
        mu, nu = (1.5e-3, 3e-3) if config.preconditioned else (1e-2, 3e-2)
        lam = 3e-4
        if not config.nonnegative:
            nu = 0
        self.start = add_weight(self, "start", [mu, nu, lam], trainable=False)
        majorant = _majorant(normal) if config.preconditioned else np.ones((size, size))
        self.majorant = add_weight(self, "majorant", MAJORANT_FACTOR * majorant, trainable=False)
        grid = SYMBOL_GRID if config.preconditioned else 1
        self.symbols = add_weight(self, "symbols", np.zeros((config.stages, grid, grid)))
        self.scalars = add_weight(
            self, "scalars", np.zeros((config.stages, config.blocks_per_stage, 3))
        )
        self.build(self.output_shape)

    def symbol(self, stage: int) -> Tensor:
        """A stage's learned symbol, ``[row frequency, column frequency]``."""
        exponent = 3 * self.symbols[stage]
        if self.preconditioned:
            exponent = ops.matmul(ops.matmul(self._spread, exponent), self._spread.T)
        return self.majorant * STEP_RANGE ** ops.tanh(exponent)

    def step_sizes(self) -> Tensor:
        """The learned μ, ν and λ, as ``[stage, block, 3]``."""
        return self.start * STEP_RANGE ** ops.tanh(3 * self.scalars)


def _majorant(normal: Convolution) -> np.ndarray:
    """The diagonal of ``A*A`` in the cosines, widened and raised until it exceeds ``A*A``."""
    symbol = maximum_filter(cosine_diagonal(normal.kernel), 3) + SYMBOL_FLOOR
    root = np.sqrt(symbol)
    factor = symmetric_norm(lambda x: dct(normal(idct(x / root))) / root, normal.size, 1e-3)
    return factor * symbol


class Correction(Part):
    """A stage's CNN, with one branch at half resolution and one at a quarter.

    Its fixed factors bring the inputs to a size of about 1, and keep the first changes small.
    """

    def __init__(self, stage: int, size: int, width: int, rng: np.random.Generator) -> None:
        super().__init__(f"correction_{stage}", (None, size, size), key_prefix=f"{stage}.")
        wide = 3 * width // 2
        # Half resolution makes 4 channels of each image: there are 3 inputs and 2 outputs.
        self.enter = convolution("in", 4 * 3, width, rng)
        self.near = convolution("near", width, width, rng, activation="relu")
        self.pool = keras.layers.AveragePooling2D(
            2, padding="same", data_format="channels_last", dtype="float32", name="pool"
        )
        self.wide = convolution("wide", width, wide, rng, activation="relu")
        self.wider = convolution("wider", wide, wide, rng, activation="relu")
        self.lift = convolution("lift", wide, 4 * width, rng, side=1)
        self.merge = convolution("merge", width, width, rng)
        self.leave = convolution("out", width, 4 * 2, None, side=1)
        self.pool.build((None, None, None, width))
        self.build(self.output_shape)

    def call(
        self, u: Tensor, removed: Tensor, moved: Tensor, memory: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        """The change to the image, the logarithm of a factor for λ, and the next stage's memory."""
        features = ops.stack([2 * u, 0.25 * removed, 8 * moved], -1)
        x = memory + self.enter(space_to_depth(features, 2))
        near = self.near(ops.relu(x))
        wide = depth_to_space(self.lift(self.wider(self.wide(self.pool(near)))), 2)
        x = x + 0.3 * self.merge(ops.relu(near + wide[:, : near.shape[1], : near.shape[2]]))
        change, log_factor = ops.unstack(depth_to_space(self.leave(x), 2), axis=-1)
        return 0.03 * change, 3 * ops.tanh(log_factor / 3), 0.7 * x


class PsiDONetX(Network):
    """Unrolled non-negative TV, with the known ``A*A`` in every block.

    A block is one primal-dual step, preconditioned by a Fourier multiplier on the cosine basis.
    Each stage learns that multiplier's symbol and the step sizes, and has a small two-scale CNN
    that corrects the image and sets λ pixel by pixel. Untrained, the corrections are zero and
    the network is the classical iteration.

    Parameters
    ----------
    kernel, config, **options
        As for :class:`Network`. The size must be even.
    seed
        Of the CNNs' initial weights.
    """

    method, config_class = "psidonet-x", PsiDONetXConfig

    def __init__(
        self,
        kernel: Convolution | ArrayLike,
        config: PsiDONetXConfig | None = None,
        *,
        seed: int = 0,
        **options: Any,
    ) -> None:
        super().__init__(kernel, config, **options)
        config = self.config
        if self.size % 2:
            raise InputError(f"ΨDONet-X needs an even size, not {self.size}")
        normal = Convolution(self.kernel / self.kernel_norm)
        self.primal_dual, self._normal = Steps(normal, config), convolution_with(normal.kernel)
        self._block = fused(lambda b, *arguments: self._problem(b).block(*arguments))
        rng, stages = np.random.default_rng(seed), config.stages if config.channels else 0
        self.corrections = [
            Correction(stage, self.size, config.channels, rng) for stage in range(stages)
        ]

    start = property(attrgetter("primal_dual.start"))
    scalars = property(attrgetter("primal_dual.scalars"))

    def _problem(self, b: Tensor) -> PrimalDual:
        kind = PrimalDual if self.config.preconditioned else Unpreconditioned
        return kind(self._normal, b, 0 if self.config.nonnegative else -math.inf)

    def call(self, inputs: Tensor, training: bool = False) -> Tensor:
        """``A*m`` to an image."""
        config, learned, b = self.config, self.primal_dual, inputs / self.kernel_norm
        problem, everywhere = self._problem(b), ops.ones_like(b)
        majorant, start = map(ops.convert_to_tensor, (learned.majorant, learned.start))
        mu, nu, first_lam = ops.unstack(start)
        # The warm-up has nothing to learn, and no gradient goes through it.
        fixed_b, *fixed = map(ops.stop_gradient, (b, majorant, mu, nu, first_lam * everywhere))
        state = problem.repeat(
            config.warmup, lambda _, state: self._block(fixed_b, state, *fixed), problem.start()
        )
        state = State(*map(ops.stop_gradient, state))
        before, memory, lam_factor = state.u, ops.zeros(()), everywhere
        step_sizes = learned.step_sizes()
        for stage in range(config.stages):
            symbol = learned.symbol(stage)
            for sizes in ops.unstack(step_sizes[stage]):
                mu, nu, lam = ops.unstack(sizes)
                state = self._block(b, state, symbol, mu, nu, lam * lam_factor)
            if config.channels:
                # The divergence of the dual variable is what TV has taken out of the image.
                removed = problem.divergence(state.y) / first_lam
                change, log_factor, memory = self.corrections[stage](
                    state.u, removed, state.u - before, memory
                )
                before, lam_factor = state.u + change, ops.exp(log_factor)
                state = state._replace(u=before)
        return ops.relu(state.u) if config.nonnegative else state.u
