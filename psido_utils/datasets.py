"""The ellipse benchmark and its relatives: seeded, generated on demand, cached on disk."""

import hashlib
import json
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from . import phantoms
from .errors import InputError, require_count, require_positive
from .files import cache_folder, replacing
from .geometry import Geometry
from .radon import Radon
from .radon.backprojection import fbp

SPLITS = {"train": 10_000, "validation": 200, "test": 500}
FAMILIES = ("ellipses", "discs", "mixed", "polygons")
# Part of the cache key: raise it whenever a law, the projector or FBP changes.
LAW_VERSION = 1
# In the mixed family, one sample in six is a disc, and one in three has its noise multiplied by a
# random factor. The discs are among those. A disc's sinogram is about three times higher than
# that of the ellipses, and so would its noise be: its factor is smaller.
DISC_PERIOD, NOISE_PERIOD = 6, 3
MOST_DISC_NOISE, MOST_ELLIPSE_NOISE = 0.8, 2


def require_split(split: str) -> None:
    """Refuse anything but the name of a split."""
    if split not in SPLITS:
        raise InputError(f"unknown split {split!r}: choose from {', '.join(SPLITS)}")


@dataclass(frozen=True)
class Dataset:
    """One split of a family of phantoms. The defaults are the benchmark.

    Each sample has its own seed, so it does not depend on which others were asked for. Images
    have maximum 1. For images of your own, see :class:`.ImageFolder`.

    Parameters
    ----------
    split
        ``"train"`` (10,000 samples), ``"validation"`` (200) or ``"test"`` (500).
    geometry
        The grid and the views.
    family
        ``"ellipses"``; ``"discs"`` (a large body with holes); ``"mixed"`` (one disc in six, the
        rest ellipses, with a noise level that varies in one sample of three); or ``"polygons"``,
        on which no shipped network was trained.
    noise
        The noise's standard deviation, over the clean sinogram's maximum.

    Examples
    --------
    >>> image, sinogram = Dataset("validation")[0]
    >>> image.shape, sinogram.shape, float(image.max())
    ((128, 128), (120, 185), 1.0)
    """

    split: str
    geometry: Geometry = field(default_factory=Geometry)
    family: str = "ellipses"
    noise: float = phantoms.NOISE_LEVEL

    def __post_init__(self) -> None:
        require_split(self.split)
        if self.family not in FAMILIES:
            raise InputError(f"unknown family {self.family!r}: choose from {', '.join(FAMILIES)}")
        self.__dict__["noise"] = require_positive("the noise level", self.noise, or_zero=True)

    def __len__(self) -> int:
        return SPLITS[self.split]

    @cached_property
    def radon(self) -> Radon:
        """The Radon transform of this geometry."""
        return Radon(self.geometry)

    @property
    def record(self) -> dict[str, Any]:
        """What tells these data from others of the same split and geometry, for JSON."""
        return {"family": self.family, "noise": self.noise}

    def _require_index(self, index: int) -> None:
        if not 0 <= index < len(self):
            raise IndexError(f"the {self.split} set has {len(self)} samples, and no {index}")

    def __getitem__(self, index: int) -> tuple[np.ndarray, np.ndarray]:
        """One image, ``[row, column]``, and its simulated noisy sinogram, ``[view, bin]``."""
        self._require_index(index)
        rng = np.random.default_rng([list(SPLITS).index(self.split), index])
        is_mixed, size = self.family == "mixed", self.geometry.size
        is_disc = self.family == "discs" or (is_mixed and index % DISC_PERIOD == DISC_PERIOD - 1)
        if self.family == "polygons":
            fine_image = phantoms.random_polygons(rng, 2 * size)
            image, sinogram = phantoms.scan_fine_image(fine_image, self.geometry)
        else:
            ellipses = phantoms.random_disc(rng) if is_disc else phantoms.random_ellipses(rng)
            image = phantoms.ellipse_image(ellipses, size)
            sinogram = phantoms.ellipse_sinogram(ellipses, self.geometry)
        noise = self.noise
        if is_mixed and index % NOISE_PERIOD == NOISE_PERIOD - 1:
            noise *= rng.uniform(0, MOST_DISC_NOISE if is_disc else MOST_ELLIPSE_NOISE)
        peak = image.max() or 1
        return image / peak, phantoms.add_noise(sinogram / peak, noise, rng)

    def take(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The first images, ``[count, row, column]``, and sinograms, ``[count, view, bin]``.

        Parameters
        ----------
        count
            How many.
        """
        if require_count("count", count) > len(self):
            raise InputError(f"count must be from 1 to {len(self)} for the {self.split} set")
        images, sinograms = zip(*(self[index] for index in range(count)), strict=True)
        return np.stack(images), np.stack(sinograms)

    def pairs(
        self, indices: Iterable[int], inputs: str = "backprojection"
    ) -> tuple[np.ndarray, np.ndarray]:
        """A network's inputs and the true images, both ``[sample, row, column]``; cached on disk.

        Parameters
        ----------
        indices
            Which samples.
        inputs
            ``"backprojection"`` for ``R*m``, or ``"fbp"``.
        """
        if inputs not in ("backprojection", "fbp"):
            raise InputError(f"inputs must be 'backprojection' or 'fbp', not {inputs!r}")
        stack = np.stack([self._cached_pair(int(index), inputs) for index in indices])
        return stack[:, 0], stack[:, 1]

    @cached_property
    def _folder(self) -> Path:
        key = json.dumps([LAW_VERSION, self.geometry.to_dict(), float(self.noise)])
        digest = hashlib.sha256(key.encode()).hexdigest()[:12]
        return cache_folder() / f"{self.family}-{digest}"

    def _cache_name(self, index: int, inputs: str) -> str:
        return f"{self.split}/{inputs}-{index}.npy"

    @cached_property
    def _busy_radon(self) -> Radon:
        return Radon(self.geometry, always_matrix=True)

    def _cached_pair(self, index: int, inputs: str) -> np.ndarray:
        path = self._folder / self._cache_name(index, inputs)
        with suppress(OSError, ValueError, EOFError):  # a missing or damaged entry is made anew
            return np.load(path)
        image, sinogram = self[index]
        radon = self._busy_radon
        given = fbp(radon, sinogram) if inputs == "fbp" else radon.adjoint(sinogram)
        pair = np.stack([given, image]).astype(np.float32)
        with suppress(OSError, InputError):  # a full or read-only cache only costs time
            path.parent.mkdir(parents=True, exist_ok=True)
            with replacing(path) as temporary:
                np.save(temporary, pair)
        return pair
