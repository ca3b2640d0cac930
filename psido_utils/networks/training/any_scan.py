"""Training ΨDONet-A, whose data are a stream of scanners and not a set of images."""

import math
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from ...any_scan import AnyScanStream
from ...any_scan.design import CONDITIONS
from ...errors import InputError
from ...files import PathLike
from ...geometry import Geometry
from ...images import ImageFolder
from ...metrics import relative_error
from ...weights import CHALLENGES
from .. import backend
from ..models.psidonet_a import PsiDONetA, PsiDONetAConfig
from .data import Source
from .loop import train
from .recipe import History, Recipe
from .soap import Soap

# A random scanner takes about one step's time to set up, so a run gets one for this many steps.
STEPS_PER_SCANNER, MOST_SCANNERS, VALIDATION_SCANNERS = 20, 240, 8
# A run of fewer steps than this keeps to images of up to 128 pixels.
SHORT_RUN = 1000
# The noise of small batches makes the U-Net's weights grow until its ReLUs die. This stops it.
WEIGHT_DECAY = 0.15


class Streamed(Source):
    """A stream like :class:`.AnyScanStream` for ``train``. It validates on its first batches."""

    def __init__(self, stream: Any) -> None:
        self.stream, self.record = stream, stream.record

    def batch(self, step: int, recipe: Recipe) -> tuple[dict[str, np.ndarray], np.ndarray]:
        return self.stream.batch(step, recipe.batch_size)

    def error(self, network: PsiDONetA, recipe: Recipe) -> float:
        errors: list[float] = []
        for step in range(math.ceil(recipe.validation_images / recipe.batch_size)):
            inputs, truths = self.batch(step, recipe)
            errors += map(relative_error, truths, network.reconstruct(inputs))
        return float(np.mean(errors))


def _has_fast_bfloat16() -> bool:
    """Whether convolutions are about twice as fast in bfloat16. Emulated, they are far slower."""
    info = Path("/proc/cpuinfo")
    on_cpu = backend.NAME == "tensorflow" and backend.device() == "CPU"
    return on_cpu and info.exists() and "avx512_bf16" in info.read_text()


def _streams(
    family: str | None,
    images: PathLike | None,
    geometry: Geometry | None,
    noise: float | None,
    recipe: Recipe,
    progress: bool,
) -> tuple[Any, Any]:
    """The training and the validation stream, which share no scanner and no object."""
    seeds = 2 * recipe.seed, 2 * recipe.seed + 1
    if family in CHALLENGES:
        if (images, geometry, noise) != (None, None, None):
            raise InputError(f"the family {family} has its own images, views and noise")
        return import_module(f"psido_utils.{family}").streams(*seeds)
    pictures = held_out = None
    if images is not None:
        pictures = ImageFolder(images, "train", geometry)
        held_out = pictures.with_split("validation")
        if progress:
            print(pictures.report(), flush=True)
    else:
        family = family or "mixed"
    scanners = min(math.ceil(recipe.steps / STEPS_PER_SCANNER), MOST_SCANNERS)
    largest = 128 if recipe.steps < SHORT_RUN else 256
    return (
        AnyScanStream(family, pictures, geometry, noise, scanners, largest, seeds[0]),
        AnyScanStream(family, held_out, geometry, noise, VALIDATION_SCANNERS, 128, seeds[1]),
    )


def _deepened(network: PsiDONetA, stages: int) -> dict[str, np.ndarray]:
    """The weights for so many stages. Added ones repeat those that come before the last."""
    weights, last = network.named_weights(), network.config.stages - 1
    order = np.r_[:last, 2 * last + 1 - stages : last][: stages - 1].clip(0)
    rows = np.r_[:CONDITIONS, CONDITIONS + order, -1]  # one for each stage; all else is shared
    return weights | {"hidden.taps": weights["hidden.taps"][rows]}


def train_any_scan(
    config: PsiDONetAConfig,
    recipe: Recipe,
    out: PathLike | None = None,
    *,
    start: PsiDONetA | None = None,
    family: str | None = None,
    images: PathLike | None = None,
    geometry: Geometry | None = None,
    noise: float | None = None,
    progress: bool = True,
) -> tuple[PsiDONetA, History]:
    """Train ΨDONet-A with :class:`Soap`, for :func:`.train_preset`, which explains the arguments.

    The architecture of a ``start`` replaces ``config``.
    """
    config = start.config if start else config
    family = family or config.assumes
    if config.assumes not in (None, family):
        raise InputError(f"these weights can only be trained on the family {config.assumes}")
    training, validation = _streams(family, images, geometry, noise, recipe, progress)
    config = replace(config, **getattr(training, "architecture", {}))
    network = PsiDONetA(config, seed=recipe.seed)
    if start:
        network.assign_weights(_deepened(start, config.stages))
        network.training = start.training
    if isinstance(training, AnyScanStream):
        training.network = network
    if _has_fast_bfloat16():
        for layer in network.corrector._flatten_layers():
            layer.dtype_policy = "mixed_bfloat16"  # the weights stay in float32
    optimizer = Soap(
        beta_2=recipe.beta_2 or 0.0, global_clipnorm=recipe.clip_norm, weight_decay=WEIGHT_DECAY
    )
    spared = network.hidden, network.to_steps, network.corrector.exit
    optimizer.exclude_from_weight_decay([weight for layer in spared for weight in layer.weights])
    data = Streamed(training), Streamed(validation)
    history = train(network, *data, recipe, out=out, progress=progress, optimizer=optimizer)
    # A new network forgets the graphs that were traced in bfloat16.
    trained = PsiDONetA(config)
    trained.assign_weights(network.named_weights())
    trained.training = network.training
    return trained, history
