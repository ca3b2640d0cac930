"""Networks by name: building, loading, and the presets of ``psido train``."""

from __future__ import annotations

from dataclasses import replace
from typing import Any
from zipfile import BadZipFile

import keras
from numpy.typing import ArrayLike

from ..convolution import Convolution
from ..datasets import Dataset
from ..errors import InputError
from ..files import PathLike
from ..geometry import Geometry
from ..images import ImageFolder
from ..phantoms import NOISE_LEVEL
from ..weights import ANY_SCAN, read_archive, weights_file
from . import backend
from .models.base import BaseNetwork, changed
from .models.network import Network
from .models.parts import registered
from .models.psidonet import PsiDONet, PsiDONetConfig
from .models.psidonet_a import PsiDONetA, PsiDONetAConfig
from .models.psidonet_x import PsiDONetX, PsiDONetXConfig
from .models.unet import UNet, UNetConfig
from .training.any_scan import train_any_scan
from .training.loop import train
from .training.recipe import History, Recipe

KINDS: dict[str, tuple[Any, Any]] = {
    "psidonet-f": (PsiDONet, PsiDONetConfig("F")),
    "psidonet-f+": (PsiDONet, PsiDONetConfig("F", positive=True)),
    "psidonet-o": (PsiDONet, PsiDONetConfig("O")),
    "psidonet-o+": (PsiDONet, PsiDONetConfig("O", positive=True)),
    "psidonet-x": (PsiDONetX, PsiDONetXConfig()),
    "unet": (UNet, UNetConfig()),
    ANY_SCAN: (PsiDONetA, PsiDONetAConfig()),
}
"""For each name in ``weights.NETWORKS``: the class, and its default configuration."""

PAPER_RECIPE = Recipe(
    1200, 25, 1e-3, warmup_steps=0, decay=False, clip_norm=None, validate_every=20,
    validation_images=50, beta_2=0.999,
)  # fmt: skip

# ΨDONet-A is fine-tuned at this share of its preset's learning rate, or it would forget too much.
FINE_TUNING_RATE = 0.2

PRESETS: dict[tuple[type[BaseNetwork], str], tuple[dict[str, Any], Recipe]] = {
    (PsiDONet, "quick"): ({"sets": 4, "tau": 16}, Recipe(150, validate_every=50)),
    (PsiDONet, "cpu"): ({}, Recipe(1200, 2, 5e-4, 40, validate_every=100, validation_images=32)),
    (PsiDONet, "paper"): ({"start": "paper"}, PAPER_RECIPE),
    (PsiDONetX, "quick"): ({"stages": 2}, Recipe(150, 1)),
    (PsiDONetX, "cpu"): ({}, Recipe(3600, 1, 1.5e-3, 50, validate_every=200, validation_images=24)),
    (PsiDONetA, "quick"): ({"stages": 2}, Recipe(200, 1, 1e-3)),
    (PsiDONetA, "cpu"): ({}, Recipe(15_000, 2, 7e-4, 100, validate_every=250)),
    (UNet, "quick"): ({"channels": 8, "levels": 3}, Recipe(400, validate_every=100)),
    (UNet, "cpu"): ({}, Recipe(7000, 2, 1e-3, 100, validate_every=250, validation_images=24)),
}
"""For a class of network and a preset's name: the changes to its default, and the recipe."""


def _kind(method: str) -> tuple[Any, Any]:
    if method not in KINDS:
        raise InputError(f"{method!r} is not a network: choose from {', '.join(KINDS)}")
    return KINDS[method]


def build_network(
    method: str,
    kernel: Convolution | ArrayLike,
    changes: dict[str, Any] | None = None,
    **options: Any,
) -> Network:
    """An untrained network by name, for this kernel of ``A*A``. ΨDONet-A ignores the kernel.

    ``changes`` are to its configuration, and ``options``, such as ``seed``, go to its class.
    """
    kind, config = _kind(method)
    config = changed(config, changes or {}, method)
    return kind(config, **options) if method == ANY_SCAN else kind(kernel, config, **options)


def load_network(source: PathLike, **options: Any) -> Any:
    """A trained network, with its ``geometry`` and the record of its ``training``.

    Parameters
    ----------
    source
        A shipped network's name, a run's folder, a file of ``export_weights``, or a ``.keras``
        file of ``save``.
    **options
        For its class, such as ``engine`` or ``normal`` for :class:`PsiDONet`.
    """
    path = weights_file(source)
    if path.suffix == ".keras":
        saved = _load_keras(path)
        if not options:
            return saved
        header, arrays = saved.header(), saved.constants() | saved.named_weights()
    else:
        header, arrays = read_archive(path)
    kind = registered(header["class"]) if "class" in header else _kind(header["method"])[0]
    network = kind.from_header(header, arrays, **options)
    network.assign_weights(arrays)
    return network


def _load_keras(path: PathLike) -> Network:
    try:
        model = keras.saving.load_model(path, compile=False)
    except (ValueError, TypeError, KeyError, OSError, BadZipFile) as error:
        # Keras wraps our own complaints in a page of configuration.
        cause = error.__context__ if isinstance(error.__context__, InputError) else error
        raise InputError(f"cannot load {path}: {str(cause).splitlines()[0]}") from error
    if not isinstance(model, BaseNetwork):
        raise InputError(f"{path} holds another kind of model: use keras.saving.load_model")
    return model


def train_preset(
    method: str,
    preset: str,
    out: PathLike | None = None,
    *,
    geometry: Geometry | None = None,
    family: str | None = None,
    images: PathLike | None = None,
    noise: float | None = None,
    start_from: PathLike | None = None,
    engine: str = "auto",
    progress: bool = True,
    **recipe_changes: Any,
) -> tuple[Any, History]:
    """Train a network by name, as ``psido train`` does; return it and its :class:`History`.

    Parameters
    ----------
    method
        Such as ``"psidonet-o"``.
    preset
        ``"quick"``, ``"cpu"`` or, for F and O, ``"paper"``: see ``PRESETS``.
    out
        The run's folder. If it has a run, that resumes.
    geometry
        The scanner; by default the benchmark's, or for ΨDONet-A a random one at each step.
    family
        The phantoms; by default those that the shipped network saw. ΨDONet-A also has
        those of ``weights.CHALLENGES``, and takes a family beside ``images``, to train on both.
    images
        A folder of one's own images, in place of phantoms: see :class:`.ImageFolder`.
    noise
        Its standard deviation, as a share of each sinogram's maximum; by default 0.015, or for
        ΨDONet-A a random level.
    start_from
        Weights to fine-tune, whose architecture and geometry are then used. ΨDONet-A's learning
        rate is then a fifth of the preset's, unless one is given.
    engine
        As for :class:`PsiDONet`.
    progress
        Show a progress bar, and what was found in ``images``.
    **recipe_changes
        Fields of the preset's :class:`Recipe`. Its ``seed`` also draws the initial weights.
    """
    kind, _ = _kind(method)
    if (kind, preset) not in PRESETS:
        offered = ", ".join(name for owner, name in PRESETS if owner is kind)
        raise InputError(f"{method} has no preset {preset!r}: choose from {offered}")
    changes, recipe = PRESETS[kind, preset]
    if "clip_norm" in recipe_changes:
        recipe_changes.setdefault("beta_2", None)  # as in a new Recipe, β₂ follows the clipping
    recipe = changed(recipe, recipe_changes, "a recipe")
    network = None if start_from is None else load_network(start_from, engine=engine)
    if network is not None and network.method != method:
        raise InputError(f"{start_from} holds weights for {network.method}, not for {method}")
    if method == ANY_SCAN:
        if engine not in ("auto", backend.NAME):
            raise InputError(f"{method} trains only on the {backend.NAME} engine")
        if network is not None and "learning_rate" not in recipe_changes:
            recipe = replace(recipe, learning_rate=FINE_TUNING_RATE * recipe.learning_rate)
        return train_any_scan(
            PsiDONetAConfig(**changes), recipe, out, start=network, family=family, images=images,
            geometry=geometry, noise=noise, progress=progress,
        )  # fmt: skip
    if images is not None and family is not None:
        raise InputError("give `images` or `family`, not both")
    if network is not None:
        if network.geometry is None or geometry not in (None, network.geometry):
            raise InputError(f"{start_from} was trained for another geometry: {network.geometry}")
        geometry = network.geometry
    geometry, noise = geometry or Geometry(), NOISE_LEVEL if noise is None else noise
    if images is None:
        family = family or ("ellipses" if kind is PsiDONet else "mixed")
        training = Dataset("train", geometry, family, noise)
        validation = Dataset("validation", geometry, family, noise)
    else:
        training = ImageFolder(images, "train", geometry, noise)
        validation = training.with_split("validation")
        if progress:
            print(f"{training.report()}\n  validation: {len(validation)} held out", flush=True)
    if network is None:
        kernel = training.radon.kernel
        network = build_network(method, kernel, changes, engine=engine, seed=recipe.seed)
    return network, train(network, training, validation, recipe, out=out, progress=progress)
