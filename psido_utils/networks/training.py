"""The training loop: validation, best weights, checkpoints and recovery."""

from __future__ import annotations

import json
import math
import time
import warnings
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from ..datasets import Dataset
from ..errors import InputError, TrainingDiverged, require_count, require_positive
from ..files import PathLike
from ..metrics import relative_error
from ..weights import read_archive, write_archive
from .base import Network
from .step import TrainingStep

Data = Dataset | tuple[np.ndarray, np.ndarray]
# A batch has exploded if its loss is this many times that of answering with a black image.
EXPLODED_LOSS = 100
MOST_ROLLBACKS = 4


@dataclass(frozen=True)
class Recipe:
    """How to train.

    Attributes:
        steps: The number of Adam steps.
        batch_size: The images in each.
        learning_rate: The peak rate.
        warmup_steps: The rate rises linearly over this many steps.
        decay: Whether it falls linearly to zero at the last step.
        clip_norm: The gradient is scaled down to this norm, and Adam's β₂ is 0.99. With ``None``,
            Adam is the plain one, with β₂ = 0.999.
        validate_every: The steps between validations, and between checkpoints.
        validation_images: At most this many images are scored each time.
        training_images: At most this many images are trained on.
        seed: The seed that shuffles the training images.
    """

    steps: int = 200
    batch_size: int = 2
    learning_rate: float = 2e-3
    warmup_steps: int = 20
    decay: bool = True
    clip_norm: float | None = 1.0
    validate_every: int = 50
    validation_images: int = 16
    training_images: int = 10_000
    seed: int = 0

    def __post_init__(self) -> None:
        for name in (
            "steps",
            "batch_size",
            "validate_every",
            "validation_images",
            "training_images",
        ):
            require_count(name, getattr(self, name))
        require_count("warmup_steps", self.warmup_steps, minimum=0)
        require_positive("learning_rate", self.learning_rate)
        if self.clip_norm is not None:
            require_positive("clip_norm", self.clip_norm)

    def rate(self, step: int) -> float:
        """The learning rate of a step, counted from zero."""
        warmup = min(1, (step + 1) / max(self.warmup_steps, 1))
        return self.learning_rate * warmup * (1 - step / self.steps if self.decay else 1)

    def batch(self, step: int, available: int) -> list[int]:
        """The images of a step. They depend on nothing else, so a resumed run sees the same."""
        count = min(available, self.training_images)
        positions = [divmod(step * self.batch_size + k, count) for k in range(self.batch_size)]
        orders = {
            epoch: np.random.default_rng([self.seed, epoch]).permutation(count)
            for epoch in {epoch for epoch, _ in positions}
        }
        return [int(orders[epoch][place]) for epoch, place in positions]


@dataclass
class History:
    """One entry for each validation; the first is before training, and has no loss.

    ``loss`` is the mean since the entry before, and ``error`` the mean RE on the validation set.
    ``seconds`` is time on the clock, and ``cpu_seconds`` that of all cores together.
    """

    step: list[int] = field(default_factory=list)
    loss: list[float | None] = field(default_factory=list)
    error: list[float] = field(default_factory=list)
    seconds: list[float] = field(default_factory=list)
    cpu_seconds: list[float] = field(default_factory=list)
    rollbacks: int = 0


def _count(data: Data, network: Network) -> int:
    if isinstance(data, Dataset):
        if data.geometry.size != network.size:
            raise InputError(f"the data have size {data.geometry.size}, the network {network.size}")
        return len(data)
    shape = (len(data[0]), network.size, network.size)
    if not shape[0] or any(np.shape(part) != shape for part in data):
        raise InputError(
            f"the inputs and the targets must both have shape {shape}, and not be empty"
        )
    return shape[0]


def _pairs(data: Data, indices: Any, network: Network) -> tuple[np.ndarray, np.ndarray]:
    if isinstance(data, Dataset):
        return data.pairs(indices, network.given)
    inputs, targets = (np.asarray(part)[list(indices)] for part in data)
    if not (np.isfinite(inputs).all() and np.isfinite(targets).all()):
        raise InputError("the data hold values that are not finite")
    return inputs, targets


class _Run:
    """A run's last sound state and its best weights, mirrored in a folder if there is one."""

    def __init__(self, step: TrainingStep, plan: dict[str, Any], out: PathLike | None) -> None:
        self.step, self.network, self.plan = step, step.network, plan
        self.folder = None if out is None else Path(out)
        self.history, self.state, self.best = History(), step.state(), step.network.named_weights()
        if self.folder:
            self.folder.mkdir(parents=True, exist_ok=True)
            if (self.folder / "checkpoint.npz").exists():
                self._resume(self.folder / "checkpoint.npz")
            elif (self.folder / "weights.npz").exists():
                raise InputError(f"{out} holds weights but no checkpoint: choose another folder")

    def _resume(self, path: Path) -> None:
        header, arrays = read_archive(path)
        saved = header | (header.get("training") or {})
        wanted = json.loads(json.dumps(self.network.header() | self.plan))
        settings = ("method", "config", "geometry", "recipe", "data")
        changed = [key for key in settings if saved.get(key) != wanted[key]]
        kernel = self.network.kernel
        if not changed and not np.allclose(arrays["kernel"], kernel, atol=1e-4 * abs(kernel).max()):
            changed = ["kernel"]
        if changed:
            raise InputError(
                f"{self.folder} holds a run with another {' and '.join(changed)}: "
                "repeat its settings, or choose another folder"
            )
        self.history, self.plan["earlier"] = History(**saved["history"]), saved["earlier"]
        self.best = {name: arrays.pop(f"best.{name}") for name in self.best}
        self.state = arrays
        self.step.restore(arrays)

    def keep(self, **entry: Any) -> None:
        """Record a validation, and make the present state the one to return to."""
        self.state = self.step.state()
        if entry["error"] < min(self.history.error, default=math.inf):
            self.best = self.network.named_weights()
        for name, value in entry.items():
            getattr(self.history, name).append(value)
        self.write()

    def write(self) -> None:
        self.network.training = self.plan | {"history": asdict(self.history)}
        if self.folder:
            header, kernel = self.network.header(), {"kernel": self.network.kernel}
            best = {f"best.{name}": array for name, array in self.best.items()}
            write_archive(self.folder / "checkpoint.npz", header, kernel | self.state | best)
            write_archive(self.folder / "weights.npz", header, kernel | self.best)

    def roll_back(self, cause: str) -> None:
        if self.history.rollbacks >= MOST_ROLLBACKS:
            raise TrainingDiverged(f"{cause}, again: stopped, and kept the best weights so far")
        self.history.rollbacks += 1
        self.step.restore(self.state)
        self.write()
        message = f"{cause}: back to step {self.history.step[-1]}, at half the learning rate"
        warnings.warn(message, RuntimeWarning, stacklevel=3)


def train(
    network: Network,
    training: Data,
    validation: Data,
    recipe: Recipe | None = None,
    *,
    out: PathLike | None = None,
    progress: bool = True,
) -> History:
    """Train the network, and leave it with the weights that did best on ``validation``.

    Each set of data is a :class:`.Dataset`, or two stacks: the inputs and the true images. The
    folder ``out`` gets ``weights.npz`` and ``checkpoint.npz`` at every validation, and a later
    call resumes from there. If the loss explodes or the validation error doubles, the run goes
    back to its last validation and halves the learning rate, four times at most.
    """
    recipe = recipe or Recipe()
    available = _count(training, network)
    held_out_count = min(_count(validation, network), recipe.validation_images)
    held_out, truths = _pairs(validation, range(held_out_count), network)
    plan: dict[str, Any] = {"recipe": asdict(recipe), "data": f"{available} given pairs"}
    if isinstance(training, Dataset):
        network.geometry = training.geometry
        plan["data"] = {"family": training.family, "noise": training.noise}
    plan["earlier"] = network.training
    run = _Run(TrainingStep(network, recipe.clip_norm), plan, out)
    history = run.history
    started = time.perf_counter() - max(history.seconds, default=0)
    cpu_started = time.process_time() - max(history.cpu_seconds, default=0)

    def validate(step: int, loss: float | None) -> None:
        images = network.reconstruct(held_out, min(recipe.batch_size, 8))
        error = float(np.mean(list(map(relative_error, truths, images))))
        if not history.error and not math.isfinite(error):
            raise InputError("the network's output is not finite, even before training")
        if not error < 2 * min(history.error, default=math.inf):
            run.roll_back(f"the validation error rose to {error:.3g} at step {step}")
        else:
            seconds, cpu_seconds = time.perf_counter() - started, time.process_time() - cpu_started
            run.keep(step=step, loss=loss, error=error, seconds=seconds, cpu_seconds=cpu_seconds)

    try:
        if not history.step:
            validate(0, None)
        with tqdm(total=recipe.steps, initial=history.step[-1], disable=not progress) as bar:
            while history.step[-1] < recipe.steps:
                first, losses = history.step[-1], []
                bar.set_postfix(RE=f"{history.error[-1]:.4f}")
                for step in range(first, min(first + recipe.validate_every, recipe.steps)):
                    inputs, targets = _pairs(training, recipe.batch(step, available), network)
                    losses.append(
                        run.step(inputs, targets, recipe.rate(step) / 2**history.rollbacks)
                    )
                    bar.update(step + 1 - bar.n)
                    black = max(np.sum(x**2) / len(x) for x in (targets, truths))
                    if not losses[-1] < EXPLODED_LOSS * black:
                        run.roll_back(f"the loss became {losses[-1]:.3g} at step {step + 1}")
                        break
                else:
                    validate(step + 1, float(np.mean(losses)))
            bar.set_postfix(RE=f"{min(history.error):.4f}")
        run.write()
    finally:
        network.assign_weights(run.best)
    return history
