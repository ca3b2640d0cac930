"""The numbers that define ΨDONet-A, for its Keras model and for its NumPy engine."""

from dataclasses import dataclass

from ..errors import InputError, require_count, require_positive

# At the benchmark's noise: a good λ, and the dual step sizes that suit it.
USUAL_LAMBDA, USUAL_MU, USUAL_NU = 3e-4, 3e-3, 6e-3
# What is left of λ when there is no noise.
LEAST_LAMBDA = 1e-5
# Without momentum, the steps may be longer than in the warm-up.
STAGE_SYMBOL = 0.6
# From a coarser image, the warm-up has this many blocks, and this factor for its symbol.
RESTART_BLOCKS, RESTART_SYMBOL = 8, 3.0
# Learning may move each step size by this factor at most, either way, which keeps it stable.
STEP_RANGE = 8.0
# The U-Net's outputs are near 1. This is the usual size of a correction.
CORRECTION = 0.02
# The share of its features that the U-Net carries over to the next stage.
MEMORY = 0.6
# The U-Net's inputs and outputs for each pixel; the dense network's inputs, and its width.
FEATURES, OUTPUTS, CONDITIONS, HIDDEN = 6, 4, 4, 64


@dataclass(frozen=True)
class PsiDONetAConfig:
    """The architecture.

    Attributes
    ----------
    warmup : int
        Blocks with nothing to learn that come first. Images over 128 pixels wide get more.
    stages : int
        How often the U-Net corrects the image.
    blocks_per_stage : int
        The blocks before each correction.
    channels : tuple of int
        The width of each level of the U-Net.
    turns : int
        A :class:`.Solver` averages the images of this many frames, turned evenly: 1, 2 or 4.
    upper : float or None
        An upper bound on the image.
    loss_floor : float
        Training minimises ``log(mean squared error + loss_floor)``.
    assumes : str or None
        The package of ours that describes the object, if the weights know only one kind.
    """

    warmup: int = 28
    stages: int = 6
    blocks_per_stage: int = 2
    channels: tuple[int, ...] = (32, 64, 96, 128)
    upper: float | None = None
    loss_floor: float = 1e-6
    assumes: str | None = None
    turns: int = 1

    def __post_init__(self) -> None:
        object.__setattr__(self, "channels", tuple(self.channels))  # JSON makes it a list
        for name in ("warmup", "stages", "blocks_per_stage"):
            require_count(name, getattr(self, name))
        if self.turns not in (1, 2, 4):
            raise InputError(f"`turns` must be 1, 2 or 4, not {self.turns!r}")
        require_count("the number of levels in `channels`", len(self.channels))
        for width in self.channels:
            require_count("each of `channels`", width)
        require_positive("loss_floor", self.loss_floor)
        if self.upper is not None:
            require_positive("upper", self.upper)

    @property
    def dense_layers(self) -> dict[str, tuple[int, int]]:
        """The number of inputs and of outputs of each layer of the dense network."""
        return {
            "hidden": (CONDITIONS + self.stages, HIDDEN),
            "biases": (HIDDEN, 2 * sum(self.channels)),
            "steps": (HIDDEN, 4 * self.blocks_per_stage + 2),
        }
