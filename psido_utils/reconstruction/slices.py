"""Apply a method to a scan's slices. Methods are tuned for a maximum of 1, so each is scaled."""

from __future__ import annotations

import math
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from .. import helsinki, methods
from ..any_scan import trust_map
from ..files import PathLike
from ..noise import estimate_noise, tv_parameter
from ..radon import Radon
from ..weights import ANY_SCAN
from .planning import Plan
from .planning.discs import DiscPlan
from .planning.scale import peak_estimator


class Example(NamedTuple):
    """One slice: as it was measured, as the method saw it, its output, and the divisor between."""

    sinogram: np.ndarray
    data: np.ndarray
    solved: np.ndarray
    scale: float


class SliceSolver:
    """A function from some of a scan's sinograms to their images, which remembers what it did.

    Parameters
    ----------
    plan, method, weights, options
        What to apply, and how.
    shown
        The position in the stack of the slice to keep as an example.
    """

    example: Example

    def __init__(
        self, plan: Plan, method: str, weights: PathLike | None, options: dict[str, Any], shown: int
    ) -> None:
        self.plan, self.method, self.shown = plan, method, shown
        options = dict(options)
        self.upper = options.pop("upper", None)
        self.fits_lam = method == "tv" and "lam" not in options
        if method in methods.CLASSICAL:
            options.pop("engine", None)  # it was meant for the default network
        if isinstance(plan, DiscPlan):
            self.solve = _disc_reconstructor(plan, weights)
        else:
            self.solve = methods.reconstructor(method, plan.geometry, weights, **options)
        # FBP is linear, and the discs' network knows its material, so neither needs a scale.
        self.is_scaled = method != "fbp" and not isinstance(plan, DiscPlan)
        self.peaks = peak_estimator(plan.geometry) if self.is_scaled else None
        self.done, self.scales, self.lams = 0, _Range(), _Range()

    def __call__(self, sinograms: list[np.ndarray]) -> list[np.ndarray]:
        """The images of the next slices, ``[row, column]``, in attenuation per unit of length."""
        data, scales = self._scaled(sinograms)
        settings = list(map(self._settings, sinograms, data, scales))
        if all(own.keys() == {"sigma"} for own in settings):
            solved = self.solve(data, sigma=[own["sigma"] for own in settings])
        elif any(settings):
            solved = np.stack([self.solve(m, **own) for m, own in zip(data, settings, strict=True)])
        else:
            solved = self.solve(data)

        if 0 <= (index := self.shown - self.done) < len(data):
            self.example = Example(sinograms[index], data[index], solved[index], scales[index])
        self.done += len(data)
        for scale in scales:
            self.scales.add(scale)
        return list(map(self.image, solved, scales))

    def trust(self, sinograms: list[np.ndarray]) -> list[np.ndarray]:
        """The maps of :func:`.trust_map` for these slices, in their images' grid and units."""
        maps = []
        for sinogram, data, scale in zip(sinograms, *self._scaled(sinograms), strict=True):
            solve = partial(self.solve.solve, **self._settings(sinogram, data, scale))
            doubt = trust_map(solve, self.plan.geometry, data)
            maps.append(np.maximum(self.image(doubt, scale), 0))
        return maps

    def image(self, solved: np.ndarray, scale: float) -> np.ndarray:
        """The method's output in the user's frame and units."""
        image = (self.plan.image(solved).astype(float) * scale * self.plan.unit).astype(np.float32)
        return image if self.upper is None else np.minimum(image, np.float32(self.upper))

    def _scaled(self, sinograms: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """The method's data, for images of maximum about 1, and what each slice was divided by."""
        data = np.stack([self.plan.data(sinogram) for sinogram in sinograms])
        if isinstance(self.plan, DiscPlan):
            return data, np.ones(len(data))
        scales = abs(data).max(axis=(1, 2))  # first into the range of float32
        data = _divided(data, scales)
        if self.peaks is None:
            return data, scales
        peaks = self.peaks(data)
        if self.upper is not None:
            peaks = np.minimum(peaks, self.upper / self.plan.unit / np.where(scales, scales, 1))
        return _divided(data, peaks), scales * peaks

    def _settings(self, sinogram: np.ndarray, data: np.ndarray, scale: float) -> dict[str, float]:
        """The options that differ from slice to slice."""
        settings = {}
        if self.upper is not None:
            settings["upper"] = self.upper / self.plan.unit / (scale or 1)
        if self.fits_lam:
            settings["lam"] = tv_parameter(self.radon, data, self._noise(sinogram, scale))
            self.lams.add(settings["lam"])
        if self.method == ANY_SCAN and self.is_scaled:
            settings["sigma"] = self._noise(sinogram, scale)
        return settings

    def _noise(self, sinogram: np.ndarray, scale: float) -> float:
        """The noise in the method's data. We read it before resampling, which would hide it."""
        width = self.plan.bin_width
        in_a_bin = estimate_noise(sinogram[self.plan.rows], width) / math.sqrt(self.plan.merged)
        return in_a_bin / width / (scale or 1)

    @cached_property
    def radon(self) -> Radon:
        """The method's operator. Its own is shared, since a fan's norm takes long to find."""
        return getattr(self.solve, "radon", None) or Radon(self.plan.geometry)

    @cached_property
    def residual(self) -> np.ndarray:
        """What the example's image leaves unexplained in its data, ``[view, bin]``."""
        return self.example.data - self.radon(self.example.solved)

    def add_to(self, assumed: dict[str, str]) -> None:
        """Complete the report with what only the reconstruction shows."""
        details = []
        if self.fits_lam:
            details.append(f"λ = {self.lams} from the noise")
        if self.upper is not None:
            details.append(f"the image at most {self.upper:g}")
        if engine := getattr(self.solve, "engine", None):
            details.append(f"on the {engine} engine ({getattr(self.solve, 'device', 'CPU')})")
        choice, _, reason = assumed["method"].partition("; ")
        assumed["method"] = "; ".join(filter(None, [", ".join([choice, *details]), reason]))
        if self.is_scaled:
            assumed["scale"] += f"; divided by {self.scales} for {self.method}, and multiplied back"
        if self.is_scaled and self.example.data.any():
            assumed["misfit"] += f"; {self._residual_text()}"

    def _residual_text(self) -> str:
        sinogram, data, _, scale = self.example
        # The method's detector is padded with air that was never measured.
        measured = data.any(axis=0)
        size = np.sqrt(np.mean(data[:, measured] ** 2))
        left = np.sqrt(np.mean(self.residual[:, measured] ** 2)) / size
        image = "the image" if self.done == 1 else f"slice {self.shown}"
        noise = self._noise(sinogram, scale) / size
        return f"{image} leaves a residual of {left:.1%} (noise {noise:.1%})"


class _Range:
    """The least and the largest of the numbers so far."""

    low, high = math.inf, -math.inf

    def add(self, value: float) -> None:
        self.low, self.high = min(self.low, value), max(self.high, value)

    def __str__(self) -> str:
        low, high = f"{self.low:.3g}", f"{self.high:.3g}"
        return low if low == high else f"{low} to {high}"


def _disc_reconstructor(plan: DiscPlan, weights: PathLike | None) -> methods.Reconstructor:
    discs = helsinki.DiscNetwork(weights or helsinki.WEIGHTS)
    return methods.Reconstructor(
        lambda stack: np.stack([discs(plan.geometry, paths) for paths in stack]),
        discs.network.engine,
    )


def _divided(data: np.ndarray, divisors: np.ndarray) -> np.ndarray:
    return (data / np.where(divisors, divisors, 1)[:, None, None]).astype(np.float32)
