"""ΨDONet-A, written once for NumPy and for Keras: a warm-up, and then the stages.

``problem`` brings the array library, and ``inputs`` are those of :meth:`.Scanner.inputs`.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from ..noise import NOISE, REFERENCE_SIZE, lambda_for
from ..solvers.primal_dual import Array, PrimalDual, State
from . import design
from .design import PsiDONetAConfig

Inputs = Mapping[str, Array]


def warm_up(config: PsiDONetAConfig, problem: PrimalDual, inputs: Inputs) -> State:
    """The blocks that come first, with nothing to learn."""
    lam, mu, nu = _parameters(inputs)
    state = problem.start(inputs.get("start"))
    if "start" in inputs:
        # Short steps, which find the dual variables and the detail, and leave the wedge alone.
        G = design.RESTART_SYMBOL * inputs["symbol"]
        return problem.repeat(
            design.RESTART_BLOCKS, lambda _, state: problem.block(state, G, mu, nu, lam), state
        )

    # From zero, with momentum, while λ falls. A large image has further to go.
    count = problem.xp.floor(config.warmup * problem.xp.maximum(1 + _zoom(problem), 2.0) / 2)

    def block(k: Any, both: tuple[State, Array]) -> tuple[State, Array]:
        falling = lam * (3 - 2 * (k + 1) / count)
        return problem.accelerated(*both, 4 / (k + 4), inputs["symbol"], mu, nu, falling)

    return problem.repeat(count, block, (state, state.u))[0]


def stages(
    config: PsiDONetAConfig,
    problem: PrimalDual,
    inputs: Inputs,
    state: State,
    dense: Callable[[str, Array], Array],
    unet: Callable[[Array, Array, Any], tuple[Array, Any]],
) -> Iterator[Array]:
    """The warm-up's image, and the image after each stage.

    ``dense`` applies a layer of the dense network by name. ``unet`` takes the features, its biases
    and its memory, and returns the outputs and the next memory. Features and outputs are listed
    along the first axis.
    """
    xp, symbol = problem.xp, inputs["symbol"]
    lam, mu, nu = _parameters(inputs)
    memory, local_lam, slopes = None, lam, None
    for stage in range(config.stages):
        yield xp.clip(before := state.u, problem.lower, problem.upper)

        # The dense network reads the scan and the stage, and sets the step sizes and the biases.
        code = dense("hidden", _conditions(problem, inputs, stage, config.stages))
        code = code * (1 + xp.tanh(code / 2)) / 2  # SiLU
        factors = xp.exp(math.log(design.STEP_RANGE) * xp.tanh(dense("steps", code) / 2))
        *of_blocks, of_slopes, of_change = xp.unstack(factors[:, :, None, None], axis=1)

        for block in range(config.blocks_per_stage):
            of_symbol, of_mu, of_nu, of_lam = of_blocks[4 * block : 4 * block + 4]
            G = design.STAGE_SYMBOL * of_symbol * symbol
            state = problem.block(state, G, of_mu * mu, of_nu * nu, of_lam * local_lam, slopes)

        # The U-Net corrects the image, and sets λ and the expected slopes pixel by pixel.
        # No feature exceeds 4, however unusual the scan is.
        unbounded = _features(problem, inputs, state, before, lam)
        features = [x / xp.sqrt(1 + x * x / 16) for x in unbounded]
        (change, log_factor, down, right), memory = unet(features, dense("biases", code), memory)
        state = state._replace(u=state.u + design.CORRECTION * of_change * change)
        local_lam = lam * xp.exp(3 * xp.tanh(log_factor / 3))
        slopes = design.CORRECTION * of_slopes * xp.stack([down, right]) * problem.has_neighbour
        del features, change, log_factor, down, right  # at 2,048 pixels they are 170 MB
    yield xp.clip(state.u, problem.lower, problem.upper)


def _zoom(problem: PrimalDual) -> Array:
    """The image's mean side over the benchmark's. In a compiled graph, only a tensor knows it."""
    return problem.xp.sqrt(problem.xp.sum(problem.xp.ones_like(problem.b[0]))) / REFERENCE_SIZE


def _parameters(inputs: Inputs) -> tuple[Array, Array, Array]:
    """The noise sets λ, and λ sets the dual step sizes μ and ν."""
    lam = lambda_for(inputs["noise"][:, None, None]) + design.LEAST_LAMBDA
    pace = (lam / design.USUAL_LAMBDA) ** 0.5
    return lam, design.USUAL_MU * pace, design.USUAL_NU * pace


def _conditions(problem: PrimalDual, inputs: Inputs, stage: int, count: int) -> Array:
    """The arc, step, noise and size, each near 0 and within what training saw; and the stage."""
    xp, zoom = problem.xp, _zoom(problem)
    arc, step = inputs["views"][:, 0], inputs["views"][:, 1]
    one = xp.ones_like(arc)
    conditions = [
        (arc - 110) / 45,
        xp.log(xp.clip(step * zoom, 0.7, 8.0)) - 0.4,
        xp.log(xp.minimum(inputs["noise"], 0.05) / NOISE),
        2 * xp.log(xp.clip(zoom, 0.5, 2.0)) * one,
        *(float(other == stage) * one for other in range(count)),
    ]
    return xp.stack(conditions, axis=1)


def _features(
    problem: PrimalDual, inputs: Inputs, state: State, before: Array, lam: Array
) -> Iterator[Array]:
    """What the U-Net sees, each scaled to be near 1."""
    xp = problem.xp
    noise_levels = inputs["noise"][:, None, None] * xp.sqrt(inputs["symbol"])
    yield 2.5 * state.u
    yield 0.7 / lam * problem.divergence(state.y)  # what TV has taken out
    yield 10 * (state.u - before)  # what this stage's blocks have changed
    yield problem.divide(state.residual, noise_levels)  # what the image does not explain
    yield state.z / lam  # where the bounds hold the image
    yield 20 * xp.sqrt(xp.sum(xp.square(problem.gradient(state.u)), axis=0) + 1e-6)  # its edges
