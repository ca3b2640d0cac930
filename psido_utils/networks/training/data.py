"""Where the batches and the validation error come from."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any

import numpy as np

from ...datasets import Dataset
from ...errors import InputError, require_finite
from ...geometry import Geometry
from ...metrics import relative_error
from ..models.network import Network
from .recipe import Recipe

# Validation shares the training's compiled shape, but is not worth more memory than this.
LARGEST_VALIDATION_BATCH = 8


class Source(ABC):
    """Data of any form for ``train``. Subclass it for a network whose input is not one image.

    ``record`` describes the data in plain values; a run resumes only if they are the same.
    ``geometry`` is that of all its samples, if they share one.
    """

    record: Any = None
    geometry: Geometry | None = None

    @abstractmethod
    def batch(self, step: int, recipe: Recipe) -> tuple[Any, np.ndarray]:
        """The inputs (an array, or a dictionary of them) and the true images of a step.

        They must depend only on the arguments, so that a resumed run sees the same.
        """

    @abstractmethod
    def error(self, network: Any, recipe: Recipe) -> float:
        """The network's mean relative error, when this is the validation set."""


Data = Dataset | tuple[np.ndarray, np.ndarray] | Source


class Pairs(Source):
    """A :class:`.Dataset` or two stacks, for a network that maps one image to another."""

    def __init__(self, data: Dataset | tuple[np.ndarray, np.ndarray], network: Network) -> None:
        self.data, self.given = data, network.given
        self._held_out: tuple[np.ndarray, np.ndarray] | None = None
        if isinstance(data, Dataset):
            if (size := data.geometry.size) != network.size:
                raise InputError(f"the data have size {size}, the network {network.size}")
            self.count, self.geometry = len(data), data.geometry
            self.record = data.record
        else:
            self.count = len(data[0])
            self.record = f"{self.count} given pairs"
            shape = (self.count, network.size, network.size)
            if not self.count or any(np.shape(part) != shape for part in data):
                raise InputError(
                    f"the inputs and the targets must both have shape {shape}, and not be empty"
                )

    def take(self, indices: Iterable[int]) -> tuple[np.ndarray, np.ndarray]:
        """The inputs and the true images of these samples."""
        if isinstance(self.data, Dataset):
            return self.data.pairs(indices, self.given)
        inputs, targets = (np.asarray(part)[list(indices)] for part in self.data)
        return require_finite("an input", inputs), require_finite("a target", targets)

    def batch(self, step: int, recipe: Recipe) -> tuple[np.ndarray, np.ndarray]:
        return self.take(recipe.batch(step, self.count))

    def held_out(self, recipe: Recipe) -> tuple[np.ndarray, np.ndarray]:
        """The samples that are scored."""
        if self._held_out is None:
            self._held_out = self.take(range(min(self.count, recipe.validation_images)))
        return self._held_out

    def error(self, network: Network, recipe: Recipe) -> float:
        inputs, truths = self.held_out(recipe)
        images = network.reconstruct(inputs, min(recipe.batch_size, LARGEST_VALIDATION_BATCH))
        return float(np.mean(list(map(relative_error, truths, images))))
