"""A scan as it is stored, and the contents of the file that it comes from."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ...geometry import Fan
from .arrays import Unavailable, lifted, squeezed

_ONE_SINOGRAM = ("view,bin", "bin,view", "skimage", "matlab")


@dataclass
class Scan:
    """A scan as it is stored. Use it in a ``with`` block to close its files at the end.

    Attributes
    ----------
    data
        A sinogram or a stack. It may be on disk: ``scans.load(scan.data)`` reads it whole. Axes
        of length one are dropped if there are more than three axes, or than ``layout`` names.
    angles, angle_unit, angle_source
        The views; ``"degrees"`` or ``"radians"``, if the file says; and where they come from, if
        not from the file itself.
    flat, dark
        Counts without the object, and without the beam: one frame or several.
    fan
        The geometry, if the beam is not parallel.
    layout
        The axes of ``data``, as in ``"view,slice,bin"``, or ``"matlab"`` for MATLAB's ``radon``.
    view_axis, centre
        Where the format fixes them: the axis of the views, and the rotation axis's bin, from 0.
    bin_width, slice_spacing
        In ångströms at the axis, if the file says. The second is set only if it differs.
    notes, sources
        What else was assumed in reading it, and the other files that it is read from.
    """

    data: Any
    angles: Any = None
    flat: Any = None
    dark: Any = None
    fan: Fan | None = None
    layout: str | None = None
    angle_unit: str | None = None
    files: ExitStack = field(default_factory=ExitStack, repr=False)
    view_axis: int | None = None
    centre: float | None = None
    bin_width: float | None = None
    angle_source: str | None = None
    notes: tuple[str, ...] = ()
    sources: tuple[Path, ...] = field(default=(), repr=False)
    slice_spacing: float | None = None

    def __post_init__(self) -> None:
        # A bright flat field may have no negative value, yet is shifted as its scan is.
        said = {name: getattr(vars(self)[name], "attrs", {}) for name in ("data", "flat", "dark")}
        if any("lift" in attrs for attrs in said.values()):
            for name in (name for name in said if "may_be_shifted" in said[name]):
                setattr(self, name, lifted(getattr(self, name)))

        is_one_sinogram = (self.layout or "").replace(" ", "") in _ONE_SINOGRAM
        names_three_axes = (self.layout or "").count(",") == 2
        if len(np.shape(self.data)) > (2 if is_one_sinogram else 3):
            self.data, self.view_axis = squeezed(self.data, 3 if names_three_axes else 2), None
        axes = len(np.shape(self.data))
        self.flat, self.dark = squeezed(self.flat, axes), squeezed(self.dark, axes)

    def set_pixel(self, columns: float | None = None, rows: float | None = None) -> None:
        """Record how far apart a view's columns and rows are, in ångströms."""
        is_oblong = columns and rows and not math.isclose(columns, rows, rel_tol=1e-4)
        self.bin_width, self.slice_spacing = columns, rows if is_oblong else None

    def voxel_size(self, axes: list[str], pixel: float = 1) -> tuple[float, float, float] | None:
        """``(z, y, x)`` in ångströms, for pixels ``pixel`` bins wide and the data's ``axes``."""
        if not self.bin_width:
            return None
        across, along = self.bin_width, self.slice_spacing or self.bin_width
        if axes[-2:] == ["bin", "slice"]:  # the axis of rotation is horizontal
            across, along = along, across
        return along, pixel * across, pixel * across

    def __enter__(self) -> Scan:
        return self

    def __exit__(self, *error: object) -> None:
        self.files.close()


@dataclass
class Contents:
    """What a file or a folder holds. An array that has several names is one object under each.

    ``scans`` has a function that gathers each scan that the format itself marks, ``groups`` has an
    HDF5 file's groups, and ``sources`` has the other files that were opened.
    """

    arrays: dict[str, Any]
    scans: dict[str, Callable[[], Scan]] = field(default_factory=dict)
    dead_links: dict[str, Unavailable] = field(default_factory=dict)
    groups: dict[str, Any] = field(default_factory=dict)
    sources: list[Path] = field(default_factory=list)
