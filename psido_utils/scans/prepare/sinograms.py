"""A stored scan as a stream of slices: line integrals, with a weight for each ray."""

import math
import warnings
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import repeat
from typing import Any

import numpy as np

from ...errors import InputError
from ...noise import coarse_noise
from ..io.axes import field_axes, name_axes, read_part, settle_detector
from ..io.scan import Scan
from . import counts
from .air import background
from .dead import repair, stuck_bins
from .hardening import correct_hardening
from .spikes import outliers
from .stripes import remove_stripes

BLOCK_VALUES = 2**21
HARMLESS_BACKGROUND = 0.01  # of the data's range: it changes an image by about as much
OUTLIER_PASSES = 2  # a large outlier can hide a smaller one nearby


@dataclass(frozen=True)
class Rays:
    """One slice's line integrals and their weights, each ``[view, bin]``.

    A typical ray has weight 1 and noise ``sigma``. A bad one has weight 0, and is filled in for
    FBP. ``found`` counts the rays that are ``"dead"``, ``"outliers"`` or ``"starved"`` of photons,
    and says whether the slice was ``"levelled"``.
    """

    values: np.ndarray
    weights: np.ndarray
    sigma: float
    found: Counter[str] = field(default_factory=Counter)


class Sinograms:
    """The slices of a scan as :class:`Rays`, read a few at a time.

    ``angles`` are in degrees. The other arguments are the :class:`.Options` of the same names.
    """

    def __init__(
        self,
        scan: Scan,
        angles: np.ndarray,
        values: str | None = None,
        *,
        level: bool = True,
        remove_stripes: bool = False,
        hardening: np.ndarray | None = None,
    ) -> None:
        if values not in (None, "counts", "line-integrals"):
            raise InputError(f"`values` must be counts or line-integrals, not {values!r}")
        self.scan, self.angles, self.values = scan, angles, values
        self.level, self.remove_stripes, self.hardening = level, remove_stripes, hardening
        self._flat = scan.flat if values != "line-integrals" and _has_signal(scan.flat) else None
        self.are_counts = values == "counts" or self._flat is not None
        self._dark = scan.dark if self.are_counts else None
        if values is None and not self.are_counts and _has_signal(scan.dark):
            warnings.warn(
                "the dark field is not used without `flat` or `values='counts'`", stacklevel=2
            )

        usual = name_axes(tuple(scan.data.shape), len(angles), scan.layout, scan.view_axis)
        self.axes = usual if scan.layout else settle_detector(scan.data, usual, self.are_counts)
        self._is_swapped = self.axes != usual
        self._sides = dict(zip(self.axes, scan.data.shape, strict=True))
        self.bins, self.count = self._sides["bin"], self._sides.get("slice", 1)
        self.height = 0.0  # of a stack's shadows, once it is known

    @property
    def is_transposed(self) -> bool:
        """Whether a sinogram is stored as ``[bin, view]``."""
        return self.axes[-2:] == ["bin", "view"]

    def __str__(self) -> str:
        stored = f"{'×'.join(map(str, self.scan.data.shape))} as [{', '.join(self.axes)}]"
        if self._is_swapped:
            stored += ", as the object's movement shows"
        done = ["line integrals"]
        if self.are_counts:
            flat = "flat field read from the air" if self._flat is None else "flat field given"
            dark = "no dark field" if self._dark is None else "dark field used"
            done = ["counts, which weight the rays", flat, dark]
        if self.remove_stripes:
            done.append("stripes removed")
        return f"{stored}; {', '.join(done)}"

    def read(self, slices: range) -> Iterator[partial[Rays]]:
        """For each of these slices, a function that prepares it. Any thread may call that."""
        length = max(BLOCK_VALUES // (len(self.angles) * self.bins), 1) if slices.step == 1 else 1
        for start in range(0, len(slices), length):
            some = slices[start : start + length]
            part = slice(some[0], some[-1] + 1)
            flat, dark = (
                repeat(None)
                if frames is None
                else read_part(frames, field_axes(frames, self._sides), slice=part).mean(axis=1)
                for frames in (self._flat, self._dark)
            )
            readings = read_part(self.scan.data, self.axes, slice=part)
            yield from map(partial, repeat(self._prepare), some, readings, flat, dark)

    def _prepare(self, index: int, readings: np.ndarray, flat: Any, dark: Any) -> Rays:
        is_finite = np.isfinite(readings)
        values = np.where(is_finite & ~stuck_bins(readings), readings, np.nan)
        if not is_finite.any():
            raise InputError(f"slice {index} of the scan holds no finite values")
        found: Counter[str] = Counter()
        if self.are_counts:
            dark = 0 if dark is None else dark
            flat = counts.open_beam(repair(values)[0]) if flat is None else flat
            share = counts.transmission(values, flat, dark)
            if not (share > 0).any():
                raise InputError(f"slice {index} of the scan holds no counts above the dark field")
            values, found["starved"] = counts.line_integrals(share), int(np.sum(share <= 0))
        is_good = np.isfinite(values)
        values, missing = repair(values)
        found["dead"] = missing - found["starved"]
        for _ in range(OUTLIER_PASSES):
            if not (is_wrong := outliers(values, self.angles) & is_good).any():
                break
            is_good &= ~is_wrong
            values = repair(np.where(is_good, values, np.nan))[0]
            found["outliers"] += int(is_wrong.sum())

        weights = np.ones(values.shape)
        if self.are_counts:
            weights = counts.ray_weights(values, repair([np.fmax(flat - dark, 0)])[0])
        if self.remove_stripes:
            values = remove_stripes(values)
        air = background(values, self.angles, self.height) if self.level else np.zeros(1)
        if abs(air).max() > HARMLESS_BACKGROUND * np.ptp(values):
            values, found["levelled"] = values - air, 1
        weights *= is_good
        sigma = coarse_noise(values, self.angles, weights)
        return Rays(values, weights, sigma, found)

    def hardened(self, rays: Rays) -> Rays:
        """The rays as path lengths, by the coefficients in ``hardening``."""
        lengths = correct_hardening(rays.values, np.asarray(self.hardening))
        return replace(rays, values=lengths, sigma=coarse_noise(lengths, self.angles, rays.weights))

    def check_values(self, mean: np.ndarray, is_full_turn: bool) -> None:
        """Refuse a scan whose ``mean`` slice looks like raw counts, unless the user has said."""
        if self.values == "line-integrals":
            return
        high = np.percentile(mean, 99)
        # A full turn about an axis near one end is bright there, but has air at the other.
        has_air = abs(np.median(mean[:, [0, -1]], axis=0)).min() < 2 * HARMLESS_BACKGROUND * high
        is_offset = is_full_turn and has_air and mean[:, counts.lit_bins(mean)].shape == mean.shape
        if (counts.looks_like_counts(mean) and not is_offset) or np.mean(mean) < -abs(high):
            doubt = "the values are highest beside the object, like raw counts or transmission"
            if self.are_counts:
                raise InputError(f"after the logarithm {doubt}; check the flat field")
            raise InputError(f"{doubt}; say `values='counts'` or `values='line-integrals'`")


def _has_signal(frames: Any) -> bool:
    """Some programs fill a field that was never measured with zeros."""
    if frames is None:
        return False
    parts = range(0, frames.shape[0], step := max(BLOCK_VALUES // math.prod(frames.shape[1:]), 1))
    rest = (slice(None),) * (len(frames.shape) - 1)
    return any(np.any(frames[(slice(start, start + step), *rest)]) for start in parts)
