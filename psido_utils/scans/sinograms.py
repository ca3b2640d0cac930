"""A stored scan as a stream of sinograms of line integrals."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from tqdm.auto import tqdm

from ..errors import InputError, require_count
from . import preparation as steps
from .formats import MAX_PLANE, check_size, load
from .readers import Scan

AXES = ("slice", "view", "bin")
BLOCK_VALUES = 2**21


def name_axes(shape: tuple[int, ...], views: int, layout: str | None = None) -> list[str]:
    """What each axis of a scan is: as ``layout`` says, or else by the number of views.

    >>> name_axes((185, 120), views=120), name_axes((120, 2, 640), views=120)
    (['bin', 'view'], ['view', 'slice', 'bin'])
    """
    if len(shape) not in (2, 3) or not all(shape):
        raise InputError(f"a scan has two or three axes, none empty, but this has shape {shape}")
    names = AXES[-len(shape) :]
    if layout:
        axes = layout.replace(" ", "").split(",")
        if sorted(axes) != sorted(names):
            raise InputError(f"--layout must name {','.join(names)} in some order, not {layout!r}")
    elif shape.count(views) > 1:
        raise InputError(
            f"more than one axis of the shape {shape} could be the {views} views; say --layout "
            f"{','.join(names)}, or another order, or --layout skimage"
        )
    else:
        view = shape.index(views) if views in shape else len(shape) - 2
        axes = [name for name in names if name != "view"]
        if np.delete(shape, view)[-1] < 8:  # too few for a detector: MATLAB puts slices last
            axes.reverse()
        axes.insert(view, "view")
    if shape[axes.index("view")] != views:
        raise InputError(f"there are {views} angles, which does not fit a scan of shape {shape}")
    if shape[axes.index("bin")] < 4:
        raise InputError(f"a scan of shape {shape} with {views} views has too few bins")
    check_size((views, shape[axes.index("bin")]), MAX_PLANE)
    return axes


class Sinograms:
    """The slices of a scan as ``[view, bin]`` line integrals, read a few at a time.

    ``values`` is ``"counts"`` or ``"line-integrals"``. Left out, it is counts if the scan has a
    flat field. ``only`` picks one slice, and ``used`` indexes the views to keep.
    """

    def __init__(
        self,
        scan: Scan,
        views: int,
        values: str | None = None,
        only: int | None = None,
        used: Any = slice(None),
    ) -> None:
        if values not in (None, "counts", "line-integrals"):
            raise InputError(f"values must be counts or line-integrals, not {values!r}")
        self.scan, self.values, self.used = scan, values, used
        self.axes = name_axes(tuple(scan.data.shape), views, scan.layout)
        sides = dict(zip(self.axes, scan.data.shape, strict=True))
        self.views, self.bins, self.slices = views, sides["bin"], range(sides.get("slice", 1))
        self.is_stack = "slice" in sides and only is None
        self.are_counts = values == "counts" or (values is None and scan.flat is not None)
        self.repaired, self.is_levelled = 0, False
        if scan.dark is not None and not self.are_counts and values is None:
            warnings.warn(
                "the dark field is not used without --flat or --values counts", stacklevel=2
            )
        for field in (scan.flat, scan.dark) if self.are_counts else ():
            if field is not None:
                self._field_axes(field)
        if only is not None:
            require_count("the slice", only, minimum=0)
            if only not in self.slices:
                raise InputError(f"there is no slice {only}: they run from 0 to {self.slices[-1]}")
            self.slices = range(only, only + 1)

    def __str__(self) -> str:
        flat = "read from the air" if self.scan.flat is None else "given"
        values = f"counts, flat field {flat}" if self.are_counts else "line integrals"
        shape = "×".join(map(str, self.scan.data.shape))
        return (
            f"{shape} as [{', '.join(self.axes)}]; {values}" + self.is_levelled * ", air set to 0"
        )

    def _field_axes(self, field: Any) -> list[str]:
        """A flat or dark field is laid out as the scan, with frames in place of views, or none."""
        sides = dict(zip(self.axes, self.scan.data.shape, strict=True))
        for axes in (self.axes, self.axes[::-1], [name for name in self.axes if name != "view"]):
            pairs = zip(axes, field.shape, strict=False)
            fits = all(side == sides[name] or (name == "view" and side) for name, side in pairs)
            if fits and len(axes) == len(field.shape):
                check_size((dict(zip(axes, field.shape, strict=True)).get("view", 1), self.bins))
                return axes
        raise InputError(f"a flat or dark field of shape {field.shape} does not fit the scan")

    def _block(self, array: Any, axes: list[str], slices: range) -> np.ndarray:
        rows = slice(slices.start, slices.stop)
        block = load(array, tuple(rows if name == "slice" else slice(None) for name in axes))
        axes = [name for name in AXES if name not in axes] + axes
        return block[(None,) * (3 - block.ndim)].transpose([axes.index(name) for name in AXES])

    def __iter__(self) -> Iterator[np.ndarray]:
        self.repaired, length = 0, max(BLOCK_VALUES // (self.views * self.bins), 1)
        for start in range(0, len(self.slices), length):
            slices = self.slices[start : start + length]
            flat, dark = (
                [None] * len(slices)
                if field is None or not self.are_counts
                else self._block(field, self._field_axes(field), slices).mean(axis=1)
                for field in (self.scan.flat, self.scan.dark)
            )
            block = self._block(self.scan.data, self.axes, slices)[:, self.used]
            yield from map(self._prepare, slices, block, flat, dark)

    def _prepare(self, index: int, sinogram: np.ndarray, flat: Any, dark: Any) -> np.ndarray:
        finite = np.isfinite(sinogram)
        sinogram = np.where(finite & ~steps.stuck_bins(sinogram), sinogram, np.nan)
        if self.are_counts and finite.any():
            if flat is None:  # the brighter end of the beam sees no object
                mended, flat = steps.repair(sinogram)[0], np.full(self.bins, np.nan)
                lit = steps.lit_bins(mended)
                flat[lit] = steps.brighter_end(mended[:, lit])
            share = steps.transmission(sinogram, flat, 0 if dark is None else dark)
            sinogram = steps.line_integrals(share)
        if not np.isfinite(sinogram).any():
            kind = "counts above the dark field" if finite.any() else "finite values"
            raise InputError(f"slice {index} of the scan holds no {kind}")
        sinogram, count = steps.repair(sinogram)
        self.repaired += count
        # A drifting beam adds a constant, which would come back as a bright rim.
        air = steps.air_level(sinogram)
        if abs(air) > 0.02 * sinogram.max():
            self.is_levelled = True
            return sinogram - air
        return sinogram

    def survey(self, progress: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """Check every slice, and return their mean and their maximum."""
        total, envelope = np.zeros(1), np.full(1, -np.inf)
        for sinogram in tqdm(self, "checking", len(self.slices), delay=2, disable=not progress):
            total, envelope = total + sinogram, np.maximum(envelope, sinogram)
        doubt = None
        if steps.looks_like_counts(total):
            doubt = "are highest at the detector's ends, like raw counts or transmission"
        elif -np.percentile(total, 1) > 2 * abs(np.percentile(total, 99)):
            doubt = "are mostly negative, like a logarithm that lacks its minus sign"
        if doubt and self.are_counts:
            raise InputError(f"after the logarithm the values {doubt}; check the flat field")
        if doubt and self.values is None:
            raise InputError(f"the values {doubt}; say --values counts or --values line-integrals")
        if doubt:
            warnings.warn(f"the values {doubt}", stacklevel=2)
        if self.repaired:
            warnings.warn(
                f"repaired {self.repaired} of {total.size * len(self.slices)} values (dead pixels, "
                "zero counts or not finite) from their neighbours",
                stacklevel=2,
            )
        return total / len(self.slices), envelope
