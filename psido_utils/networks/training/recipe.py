"""The settings of a training run, and the record of how it went."""

from dataclasses import dataclass, field

import numpy as np

from ...errors import InputError, require_count, require_positive


def usual_beta_2(clip_norm: float | None) -> float:
    """The β₂ of a recipe that names none: a short memory with clipping, else that of plain Adam."""
    return 0.99 if clip_norm else 0.999


@dataclass(frozen=True)
class Recipe:
    """How to train.

    Attributes
    ----------
    steps : int
        The number of Adam steps.
    batch_size : int
        The images in each.
    learning_rate : float
        The peak rate.
    warmup_steps : int
        The rate rises linearly over this many steps.
    decay : bool
        Whether it falls linearly to zero at the last step.
    clip_norm : float or None
        A longer gradient is scaled down to this norm.
    validate_every : int
        The steps between validations, and between checkpoints.
    validation_images : int
        At most this many images are scored each time.
    training_images : int
        At most this many images are trained on.
    seed : int
        Shuffles the training images. ``train_preset`` also draws the initial weights from it.
    beta_2 : float
        Adam's β₂, the memory of its mean squared gradient. If it is left out, it is set to 0.99,
        or with ``clip_norm=None`` to the 0.999 of plain Adam.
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
    beta_2: float | None = None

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
        require_count("seed", self.seed, minimum=0)
        beta_2 = usual_beta_2(self.clip_norm) if self.beta_2 is None else self.beta_2
        require_positive("beta_2", beta_2, or_zero=True)
        if beta_2 >= 1:
            raise InputError(f"beta_2 must be less than 1, not {beta_2}")
        object.__setattr__(self, "beta_2", beta_2)

    def rate(self, step: int) -> float:
        """The learning rate of a step, counted from zero."""
        warmup = min(1, (step + 1) / max(self.warmup_steps, 1))
        decay = 1 - step / self.steps if self.decay else 1
        return self.learning_rate * warmup * decay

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
