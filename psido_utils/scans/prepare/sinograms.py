"""A stored scan as a stream of sinograms of line integrals."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from tqdm.auto import tqdm

from ...errors import InputError, require_count
from ...radon.backprojection import covered_arc
from ..io.arrays import check_size, load
from ..io.axes import AXES, name_axes, settle_detector
from ..io.scan import Scan
from . import preparation as steps
from . import stripes
from .air import background
from .hardening import correct_hardening
from .spikes import outliers

BLOCK_VALUES = 2**21
HARMLESS_BACKGROUND = 0.01  # of the peak: it changes an image by about as much
OUTLIER_PASSES = 2  # a large outlier can hide a smaller one nearby


class Sinograms:
    """The slices of a scan as ``[view, bin]`` line integrals, read a few at a time.

    Bad values and outliers are repaired, and the background is subtracted.

    Parameters
    ----------
    scan
        The scan as it is stored.
    views
        How many views it has.
    values
        ``"counts"`` or ``"line-integrals"``. Left out, it is counts if the scan has a flat field.
    only
        The index of one slice, to leave out the others.
    used
        An index of the views to keep.
    angles
        Those views, in degrees, if they may be out of order.
    remove_stripes
        Whether to apply :func:`remove_stripes`.
    hardening
        Coefficients for :func:`correct_hardening`.
    """

    def __init__(
        self,
        scan: Scan,
        views: int,
        values: str | None = None,
        only: int | None = None,
        used: Any = slice(None),
        *,
        angles: ArrayLike | None = None,
        remove_stripes: bool = False,
        hardening: ArrayLike | None = None,
    ) -> None:
        if values not in (None, "counts", "line-integrals"):
            raise InputError(f"`values` must be counts or line-integrals, not {values!r}")
        self.scan, self.values, self.used, self.angles = scan, values, used, angles
        self.remove_stripes, self.hardening = remove_stripes, hardening
        self.are_counts = values == "counts" or (values is None and scan.flat is not None)

        usual = name_axes(tuple(scan.data.shape), views, scan.layout, scan.view_axis)
        self.axes = usual if scan.layout else settle_detector(scan.data, usual, self.are_counts)
        self.is_swapped = self.axes != usual
        sides = dict(zip(self.axes, scan.data.shape, strict=True))
        self.views, self.bins, self.slices = views, sides["bin"], range(sides.get("slice", 1))
        self.is_stack = "slice" in sides and only is None
        self.repaired, self.outliers, self.is_levelled = 0, 0, False
        self.heaviest = 0  # after a survey, the position of the slice that has the most mass
        if scan.dark is not None and not self.are_counts and values is None:
            warnings.warn(
                "the dark field is not used without `flat` or `values='counts'`", stacklevel=2
            )
        for field in (scan.flat, scan.dark) if self.are_counts else ():
            if field is not None:
                self._field_axes(field)
        if only is not None:
            only = require_count("`slice_index`", only, minimum=0)
            if only not in self.slices:
                raise InputError(f"there is no slice {only}: they run from 0 to {self.slices[-1]}")
            self.slices = range(only, only + 1)

    @property
    def is_transposed(self) -> bool:
        """Whether a sinogram is stored as ``[bin, view]``."""
        return self.axes[-2:] == ["bin", "view"]

    def __str__(self) -> str:
        stored = f"{'×'.join(map(str, self.scan.data.shape))} as [{', '.join(self.axes)}]"
        if self.is_swapped:
            stored += ", as the object's movement shows"
        done = ["line integrals"]
        if self.are_counts:
            flat = "flat field read from the air" if self.scan.flat is None else "flat field given"
            dark = "no dark field" if self.scan.dark is None else "dark field used"
            done = ["counts", flat, dark]
        if self.remove_stripes:
            done.append("stripes removed")
        if self.is_levelled:
            done.append("air set to 0 in each view")
        return f"{stored}; {', '.join(done)}"

    def _field_axes(self, field: Any) -> list[str]:
        """A flat or dark field is laid out as the scan, with frames in place of views, or none."""
        sides = dict(zip(self.axes, self.scan.data.shape, strict=True))
        for axes in (self.axes, self.axes[::-1], [name for name in self.axes if name != "view"]):
            if len(axes) != len(field.shape):
                continue
            own = dict(zip(axes, field.shape, strict=True))
            frames = own.pop("view", 1)
            if frames and all(side == sides[name] for name, side in own.items()):
                check_size((frames, self.bins))
                return axes
        raise InputError(f"a flat or dark field of shape {field.shape} does not fit the scan")

    def _block(self, array: Any, axes: list[str], slices: range) -> np.ndarray:
        """Some slices of an array, as ``[slice, view, bin]``."""
        rows = slice(slices.start, slices.stop)
        block = load(array, tuple(rows if name == "slice" else slice(None) for name in axes))
        axes = [name for name in AXES if name not in axes] + axes
        return block[(None,) * (3 - block.ndim)].transpose([axes.index(name) for name in AXES])

    def _mean_frames(self, field: Any, slices: range) -> Any:
        if field is None or not self.are_counts:
            return [None] * len(slices)
        return self._block(field, self._field_axes(field), slices).mean(axis=1)

    def _read(self, slices: range) -> Iterator[np.ndarray]:
        flat, dark = (self._mean_frames(f, slices) for f in (self.scan.flat, self.scan.dark))
        block = self._block(self.scan.data, self.axes, slices)[:, self.used]
        return map(self._prepare, slices, block, flat, dark)

    def __iter__(self) -> Iterator[np.ndarray]:
        self.repaired = self.outliers = 0
        length = max(BLOCK_VALUES // (self.views * self.bins), 1)
        for start in range(0, len(self.slices), length):
            yield from self._read(self.slices[start : start + length])

    def __getitem__(self, position: int) -> np.ndarray:
        index = self.slices[position]
        return next(self._read(range(index, index + 1)))

    def _prepare(self, index: int, sinogram: np.ndarray, flat: Any, dark: Any) -> np.ndarray:
        finite = np.isfinite(sinogram)
        sinogram = np.where(finite & ~steps.stuck_bins(sinogram), sinogram, np.nan)
        if self.are_counts and finite.any():
            flat = _flat_from_air(sinogram) if flat is None else flat
            share = steps.transmission(sinogram, flat, 0 if dark is None else dark)
            sinogram = steps.line_integrals(share)
        if not np.isfinite(sinogram).any():
            kind = "counts above the dark field" if finite.any() else "finite values"
            raise InputError(f"slice {index} of the scan holds no {kind}")
        sinogram, count = steps.repair(sinogram)
        self.repaired += count
        for _ in range(OUTLIER_PASSES):
            if not (wrong := outliers(sinogram, self.angles)).any():
                break
            sinogram, count = steps.repair(np.where(wrong, np.nan, sinogram))
            self.outliers += count
        if self.remove_stripes:
            sinogram = stripes.remove_stripes(sinogram)
        air = background(sinogram)
        if abs(air).max() > HARMLESS_BACKGROUND * np.ptp(sinogram):
            sinogram, self.is_levelled = sinogram - air, True
        return sinogram if self.hardening is None else correct_hardening(sinogram, self.hardening)

    def survey(self, progress: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """Check every slice, and warn of what was repaired.

        Parameters
        ----------
        progress
            Whether to show a progress bar on a long stack.

        Returns
        -------
        tuple of numpy.ndarray
            The mean and the maximum over the slices, each ``[view, bin]``.
        """
        total, envelope = np.zeros(1), np.full(1, -np.inf)
        stream = tqdm(self, "checking", len(self.slices), delay=2, disable=not progress)
        most = -np.inf
        for position, sinogram in enumerate(stream):
            if (mass := sinogram.sum()) > most:
                self.heaviest, most = position, mass
            total, envelope = total + sinogram, np.maximum(envelope, sinogram)
        self._check_values(total)
        values = total.size * len(self.slices)
        if self.repaired:
            warnings.warn(
                f"repaired {self.repaired} of {values} values (dead pixels, zero counts or not "
                "finite) from their neighbours",
                stacklevel=2,
            )
        if self.outliers:
            warnings.warn(
                f"repaired {self.outliers} of {values} values (outliers, such as a hot pixel, that "
                "no object explains) from their neighbours",
                stacklevel=2,
            )
        return total / len(self.slices), envelope

    def _may_be_offset(self, total: np.ndarray) -> bool:
        """A full turn about an axis near one end is bright there, with air at the other end."""
        is_full_turn = self.angles is not None and covered_arc(self.angles, 360).is_closed
        darker_end = np.median(total[:, [0, -1]], axis=0).min()
        has_air = abs(darker_end) < 2 * HARMLESS_BACKGROUND * total.max()
        has_unlit_margin = total[:, steps.lit_bins(total)].shape != total.shape
        return is_full_turn and has_air and not has_unlit_margin

    def _check_values(self, total: np.ndarray) -> None:
        if steps.looks_like_counts(total) and not self._may_be_offset(total):
            doubt = "are highest at the detector's ends, like raw counts or transmission"
        elif -np.percentile(total, 1) > 2 * abs(np.percentile(total, 99)):
            doubt = "are mostly negative, like a logarithm that lacks its minus sign"
        else:
            return
        if self.are_counts:
            raise InputError(f"after the logarithm the values {doubt}; check the flat field")
        if self.values is None:
            raise InputError(
                f"the values {doubt}; say `values='counts'` or `values='line-integrals'`"
            )
        warnings.warn(f"the values {doubt}", stacklevel=3)


def _flat_from_air(counts: np.ndarray) -> np.ndarray:
    """A flat field for a scan that has none: the brighter end of the beam sees no object."""
    mended, flat = steps.repair(counts)[0], np.full(counts.shape[1], np.nan)
    lit = steps.lit_bins(mended)
    flat[lit] = steps.brighter_end(mended[:, lit])
    return flat
