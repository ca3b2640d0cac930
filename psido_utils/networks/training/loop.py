"""The training loop."""

from __future__ import annotations

import math
import time
from contextlib import nullcontext
from dataclasses import asdict
from typing import Any

import keras
import numpy as np
from tqdm.auto import tqdm

from ...errors import InputError
from ...files import PathLike, sole_use_of
from ..models.base import BaseNetwork
from .data import Data, Pairs, Source
from .recipe import History, Recipe
from .run import Run
from .step import TrainingStep

# A batch has exploded if its squared error is this many times that of a black image.
EXPLODED_LOSS = 100
# A validation has failed if its error is this many times the best so far.
EXPLODED_ERROR = 2


def train(
    network: BaseNetwork,
    training: Data,
    validation: Data,
    recipe: Recipe | None = None,
    *,
    out: PathLike | None = None,
    progress: bool = True,
    optimizer: keras.Optimizer | None = None,
) -> History:
    """Train the network, keep the weights that validate best, and return the :class:`History`.

    If the loss explodes or the validation error doubles, the run goes back to its last validation
    and halves the learning rate. The fifth time, it raises ``TrainingDiverged``.

    Parameters
    ----------
    network
        Any of the networks. It minimises its ``training_loss``.
    training, validation
        Each is a :class:`.Dataset`, a :class:`Source`, or two stacks ``[image, row, column]``:
        the network's inputs and the true images.
    recipe
        The steps, the batches and the learning rate.
    out
        A folder that gets ``weights.npz`` and ``checkpoint.npz`` at every validation. A later
        call resumes from there. While one call runs, a second is refused.
    progress
        Say what is being done, and show a progress bar on a terminal or in a notebook.
    optimizer
        A new Keras optimiser, in place of Adam with the recipe's ``clip_norm`` and ``beta_2``.
        With ``use_ema``, its averaged weights are the ones that are validated and kept.
    """
    if not isinstance(network, BaseNetwork):
        raise InputError("`train` takes a subclass of networks.Network: for other models use `fit`")
    recipe = recipe or Recipe()
    batches, held_out = (
        data if isinstance(data, Source) else Pairs(data, network)
        for data in (training, validation)
    )
    network.geometry = batches.geometry or network.geometry
    plan: dict[str, Any] = {"recipe": asdict(recipe), "data": batches.record}
    if optimizer:
        plan["optimizer"] = type(optimizer).__name__
    plan["earlier"] = network.training
    with nullcontext() if out is None else sole_use_of(out):
        run = Run(TrainingStep(network, recipe.clip_norm, recipe.beta_2, optimizer), plan, out)
        if progress:
            print(
                f"training {network.method} on the {network.engine} engine ({network.device}); "
                "the first validation and the first step are slow, since they are compiled",
                flush=True,
            )
        try:
            _advance(run, batches, held_out, recipe, progress)
        finally:
            network.assign_weights(run.best)
    return run.history


def _advance(run: Run, batches: Source, held_out: Source, recipe: Recipe, progress: bool) -> None:
    """Take the run from its last validation to its last step."""
    network, history = run.network, run.history
    # A batch may be black by chance, so the validation set says too what a black answer costs.
    usual_black = _black_error(held_out.held_out(recipe)[1]) if isinstance(held_out, Pairs) else 0
    started = time.perf_counter() - max(history.seconds, default=0)
    cpu_started = time.process_time() - max(history.cpu_seconds, default=0)

    def validate(step: int, loss: float | None) -> None:
        with run.step.averaged():
            error = held_out.error(network, recipe)
        if not history.error and not math.isfinite(error):
            raise InputError("the network's output is not finite, even before training")
        if not error < EXPLODED_ERROR * min(history.error, default=math.inf):
            run.roll_back(f"the validation error rose to {error:.3g} at step {step}")
        else:
            seconds, cpu_seconds = time.perf_counter() - started, time.process_time() - cpu_started
            run.keep(step=step, loss=loss, error=error, seconds=seconds, cpu_seconds=cpu_seconds)

    def train_until_next_validation(bar: tqdm) -> None:
        first, losses = history.step[-1], []
        last = min(first + recipe.validate_every, recipe.steps)
        for step in range(first, last):
            inputs, targets = batches.batch(step, recipe)
            losses.append(run.step(inputs, targets, recipe.rate(step) / 2**history.rollbacks))
            bar.update(step + 1 - bar.n)
            limit = EXPLODED_LOSS * max(_black_error(targets), usual_black)
            if not (math.isfinite(losses[-1]) and run.step.squared_error < limit):
                run.roll_back(f"the loss became {losses[-1]:.3g} at step {step + 1}")
                return
        validate(last, float(np.mean(losses)))

    if not history.step:
        validate(0, None)
    disable = None if progress else True  # None: unless the output is a terminal or a notebook
    with tqdm(total=recipe.steps, initial=history.step[-1], disable=disable) as bar:
        while history.step[-1] < recipe.steps:
            bar.set_postfix(RE=f"{history.error[-1]:.4f}")
            train_until_next_validation(bar)
        bar.set_postfix(RE=f"{min(history.error):.4f}")
    run.write()


def _black_error(truths: np.ndarray) -> float:
    """The mean squared error of answering with a black image."""
    return float(np.sum(truths**2) / len(truths))
