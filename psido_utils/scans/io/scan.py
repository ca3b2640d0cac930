"""A scan as it is stored, and the contents of the file that it comes from."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ...geometry import Fan
from .arrays import Unavailable, lifted, without_axes

_ONE_SINOGRAM = ("view,bin", "bin,view", "skimage", "matlab")


@dataclass
class Scan:
    """A scan as it is stored. Use it in a ``with`` block to close its files at the end.

    Attributes
    ----------
    data : array
        A sinogram or a stack. It may be on disk: ``scans.load(scan.data)`` reads it whole. Axes
        of length one are dropped if there are more than three axes, or than ``layout`` names.
    angles : ndarray of shape (views,), optional
        In ``angle_unit``.
    flat, dark : array, optional
        Counts without the object, and without the beam: one frame or several.
    fan : Fan, optional
        The geometry, if the beam is not parallel.
    layout : str, optional
        The axes of ``data``, as in ``"view,slice,bin"``, or ``"matlab"`` for MATLAB's ``radon``.
    angle_unit : {"degrees", "radians"}, optional
        Where the file says so.
    view_axis : int, optional
        Where the format keeps its views, if it leaves the rest of the layout open.
    centre : float, optional
        The bin of the rotation axis, counted from 0, where the format fixes it.
    bin_width : float, optional
        In ångströms, as seen at the axis, if the file says.
    slice_spacing : float, optional
        In ångströms, if the rows of a view are spaced otherwise than its columns.
    angle_source : str, optional
        Where the angles come from, if not from the file itself.
    notes : tuple of str
        What else was assumed in reading it.
    sources : tuple of Path
        The other files that it is read from.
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
        said = {
            part: getattr(getattr(self, part), "attrs", {}) for part in ("data", "flat", "dark")
        }
        if any("lift" in attrs for attrs in said.values()):
            for part in (part for part in said if "may_be_shifted" in said[part]):
                setattr(self, part, lifted(getattr(self, part)))

        is_one_sinogram = (self.layout or "").replace(" ", "") in _ONE_SINOGRAM
        names_three_axes = (self.layout or "").count(",") == 2
        shape = _shape(self.data)
        if len(shape) > (2 if is_one_sinogram else 3):
            dropped = _spare_axes(shape, keep=3 if names_three_axes else 2)
            self.data, self.view_axis = _dropping(self.data, dropped), None
        self.flat, self.dark = (
            _dropping(frames, _spare_axes(_shape(frames), keep=len(_shape(self.data))))
            for frames in (self.flat, self.dark)
        )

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


def _shape(array: Any) -> tuple[int, ...]:
    return () if isinstance(array, Unavailable) else getattr(array, "shape", ())


def _spare_axes(shape: tuple[int, ...], keep: int) -> list[int]:
    """The first axes of length one, as many as leave at least ``keep`` axes."""
    spare = max(len(shape) - keep, 0)
    return [axis for axis, side in enumerate(shape) if side == 1][:spare]


def _dropping(array: Any, axes: list[int]) -> Any:
    return without_axes(array, axes) if axes else array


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
