"""A folder of images as a dataset: each image is scanned in simulation."""

from __future__ import annotations

import copy
import hashlib
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import skimage

from .. import phantoms
from ..datasets import Dataset, require_split
from ..errors import InputError, require_count, require_positive
from ..files import PathLike
from ..geometry import Geometry
from ..radon import Radon
from .pixels import resized, to_square
from .splits import choose
from .survey import Entry, survey


@dataclass(frozen=True, init=False)
class ImageFolder(Dataset):
    """Your own images and their simulated scans, for use wherever a :class:`.Dataset` is.

    PNG, TIFF, JPEG, MRC, ``.npy`` and DICOM files are found in subfolders. Each image is made grey,
    padded to a square, resized and scaled to maximum 1. Its sinogram is simulated on a grid twice
    as fine, which avoids the inverse crime if the image has that many pixels. Every image is
    checked when the dataset is made, and none is kept in memory.

    Parameters
    ----------
    folder
        Where the images are.
    split
        ``"train"``, ``"validation"`` or ``"test"``. Subfolders of these names are respected.
        Without them, a tenth of the subfolders (or else of the files) is held out for validation,
        and ``"test"`` is the whole folder.
    geometry
        The grid and the views. The default is the benchmark's.
    noise
        The noise's standard deviation, over the clean sinogram's maximum.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     np.save(f"{folder}/head.npy", phantoms.shepp_logan(300))
    ...     image, sinogram = ImageFolder(folder, geometry=Geometry(32))[0]
    >>> image.shape, sinogram.shape, float(image.max())
    ((32, 32), (120, 49), 1.0)
    """

    folder: Path = Path()
    family: str = field(default="images", init=False)
    digest: str = field(default="", init=False, repr=False)
    _survey: tuple[list[Entry], dict[str, int]] = field(init=False, repr=False, compare=False)
    _entries: list[Entry] = field(init=False, repr=False, compare=False)
    _choice: str = field(init=False, repr=False, compare=False)

    def __init__(
        self,
        folder: PathLike,
        split: str = "test",
        geometry: Geometry | None = None,
        noise: float = phantoms.NOISE_LEVEL,
    ) -> None:
        require_split(split)
        noise = require_positive("the noise level", noise, or_zero=True)
        path = Path(folder).expanduser().absolute()
        # A dataset is frozen, so its fields cannot be assigned in the usual way.
        self.__dict__.update(
            folder=path, geometry=geometry or Geometry(), noise=noise, _survey=survey(path)
        )
        self._select(split)

    def _select(self, split: str) -> None:
        try:
            entries, choice = choose(self._survey[0], split)
        except InputError as error:
            raise InputError(f"{self.folder}: {error}") from None
        digest = hashlib.sha256("".join(e.digest for e in entries).encode()).hexdigest()[:24]
        self.__dict__.update(split=split, digest=digest, _entries=entries, _choice=choice)

    def with_split(self, split: str) -> ImageFolder:
        """Another split of this folder, with the same geometry and noise. Nothing is read again."""
        require_split(split)
        other = copy.copy(self)
        other._select(split)
        return other

    def __len__(self) -> int:
        return len(self._entries)

    @property
    def names(self) -> list[str]:
        """Each image's path within the folder. A slice of a stack is ``stack.tif[3]``."""
        return [str(entry) for entry in self._entries]

    @property
    def too_small(self) -> int:
        """How many images have under twice the geometry's size, and so risk the inverse crime."""
        return sum(entry.side < 2 * self.geometry.size for entry in self._entries)

    @property
    def record(self) -> dict[str, Any]:
        """What tells these data from others, for JSON. It changes if any pixel does."""
        return super().record | {"images": len(self), "digest": self.digest}

    def report(self) -> str:
        """A few lines on what was found, what was skipped, and how the scans are simulated."""
        (found, skipped), fine = self._survey, 2 * self.geometry.size
        lines = [
            f"{self.split}: {len(self)} of the {len(found)} images in {self.folder}: {self._choice}"
        ]
        if counts := [_counted(count, noun) for noun, count in skipped.items() if count]:
            lines.append(f"skipped {' and '.join(counts)}")
        if self.too_small:
            lines.append(
                f"{_counted(self.too_small, 'image')} under {fine} pixels wide: too small to "
                "avoid the inverse crime, so scores will be better than on real scans"
            )
        else:
            lines.append(f"scans are simulated at {fine}×{fine} pixels, twice the image's size")
        return "\n  ".join(lines)

    def image(self, index: int, size: int | None = None) -> np.ndarray:
        """One image, ``size`` pixels wide or as the geometry says, in float32 with maximum 1."""
        size = self.geometry.size if size is None else require_count("size", size)
        image = resized(self._square(index), size)
        return (image / (image.max() or 1)).astype(np.float32)

    def __getitem__(self, index: int) -> tuple[np.ndarray, np.ndarray]:
        """One image, ``[row, column]``, and its simulated noisy sinogram, ``[view, bin]``."""
        square, size = self._square(index), self.geometry.size
        image = resized(square, size)
        # The fine image averages down to the image exactly, so the two show the same object.
        most_detailed = square if len(square) > size else image
        sinogram = self._fine_radon(
            skimage.transform.resize_local_mean(most_detailed, (2 * size, 2 * size))
        )
        # The noise belongs to the image, so it does not change when other files come or go.
        rng = np.random.default_rng(int(self._entries[index].digest, 16))
        peak = image.max() or 1
        noisy = phantoms.add_noise(sinogram / peak, self.noise, rng)
        return (image / peak).astype(np.float32), noisy

    def _square(self, index: int) -> np.ndarray:
        self._require_index(index)
        return to_square(self._entries[index].read(self.folder))

    @cached_property
    def _fine_radon(self) -> Radon:
        coarse = self.geometry
        fine = replace(coarse, size=2 * coarse.size, pixel_size=coarse.pixel_size / 2)
        # The matrix pays for itself after about ten images.
        return Radon(fine, always_matrix=len(self) > 10)

    def _cache_name(self, index: int, inputs: str) -> str:
        self._require_index(index)
        return f"{inputs}-{self._entries[index].digest}.npy"


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"
