"""Which of a file's arrays is the scan, and what the others say about it."""

import math
import posixpath
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError
from ..prepare.rebinning import flat_fan
from .arrays import Unavailable, check_size, load
from .scan import Contents, Scan
from .units import angle_unit, in_angstroms, text_attribute, unit_of

# Patterns for the last part of an array's name, in any case.
ANGLES = r"(angle|theta)s?(_?(deg|rad)\w*)?"  # angles, theta, angles_rad
OTHER_ANGLES = r"(rotation|tilt)_?angles?|tilts"
_FLAT = r"(data_)?(white|flat)s?(_?field)?"  # flat, data_white, flat_field
_DARK = r"(data_)?darks?(_?field)?"
_DATA = r"data|sino(gram)?s?|proj(ection)?s?"
_MOTOR = r".*(angle|theta|omega|phi|tilt|rot).*"
_FAN = ("distanceSourceOrigin", "distanceSourceDetector", "pixelSizePost")  # CtData's, in mm

_DATA_EXCHANGE = "exchange/data"
_MAX_HELPER_VALUES = 100  # a matrix this small, such as a rotation, gives way to a larger one
_MATLAB_DEFAULT_VIEWS = 180
_WOBBLE = 0.02  # an Euler angle stands still if its range is under this share of the tilt's
_CHOOSE = "choose one with `variable`"


def _is_called(name: str, pattern: str) -> bool:
    return bool(re.fullmatch(pattern, posixpath.basename(name), re.I))


def _group(name: str) -> str:
    """The start that a name shares with its neighbours: ``a/b/`` for ``a/b/c``."""
    return name.removesuffix(posixpath.basename(name))


def _distinct(names: Iterable[str], contents: Contents) -> list[str]:
    """The names, but only the first of those that are links to one array."""
    first: dict[int, str] = {}
    for name in names:
        first.setdefault(id(contents.arrays.get(name, name)), name)
    return list(first.values())


def _named(contents: Contents, pattern: str, beside: str = "") -> str:
    """The one name that fits ``pattern``, preferably in the group of ``beside``; or ``""``.

    A dead link counts only in that group: elsewhere it may belong to another device.
    """
    anywhere = [name for name in contents.arrays if _is_called(name, pattern)]
    group = _group(beside)
    dead = [n for n in contents.dead_links if _is_called(n, pattern) and _group(n) == group]
    near = dead or [name for name in anywhere if name.startswith(group)]
    names = _distinct(near or anywhere, contents)
    return names[0] if len(names) == 1 else ""


def only(names: list[str], path: Path, advice: str) -> str:
    """The one name of a list, or an error that says what to do."""
    if len(names) != 1:
        found = f"several candidate arrays ({', '.join(names[:8])})" if names else "no such array"
        raise InputError(f"{path} holds {found}; {advice}")
    return names[0]


def _refuse_if_dead(contents: Contents, name: str) -> None:
    """Raise the error of a dead link at ``name``, or at a group on the way to it."""
    for link, target in contents.dead_links.items():
        if f"{name}/".startswith(f"{link}/"):
            target.refuse()


def _chosen_name(contents: Contents, variable: str, path: Path) -> str:
    """The name of the scan that the user means. MATLAB users write ``struct.field``."""
    for name in (variable, variable.replace(".", "/").strip("/")):
        if name in contents.scans or name in contents.arrays:
            array = contents.arrays.get(name, name)
            return next((n for n in contents.scans if contents.arrays.get(n) is array), name)
        if inside := [scan for scan in contents.scans if scan.startswith(f"{name}/")]:
            return only(_distinct(inside, contents), path, _CHOOSE)
        _refuse_if_dead(contents, name)
    names = list(contents.scans | contents.arrays)
    raise InputError(f"{path} has no {variable!r}, only {', '.join(names[:8])}")


def scan_name(contents: Contents, path: Path, variable: str | None = None) -> str:
    """The name of the scan: the user's, the one that the format marks, or else the one matrix."""
    if variable:
        return _chosen_name(contents, variable, path)
    arrays = contents.arrays
    if names := _distinct(contents.scans, contents):
        alive = [name for name in names if name not in contents.dead_links]
        return only(alive or names[:1], path, _CHOOSE)
    _refuse_if_dead(contents, _DATA_EXCHANGE)
    if _DATA_EXCHANGE in arrays:
        return _DATA_EXCHANGE
    if len(arrays) == 1 and not contents.dead_links:
        return next(iter(arrays))
    matrices = [name for name in arrays if sum(side > 1 for side in arrays[name].shape) > 1]
    matrices = [name for name in matrices if not _is_called(name, f"{_FLAT}|{_DARK}")]
    dead_data = [name for name in contents.dead_links if _is_called(name, _DATA)]
    if not matrices:
        for name in dead_data or contents.dead_links:
            _refuse_if_dead(contents, name)
        raise InputError(f"{path} holds no matrix, only {', '.join(list(arrays)[:8])}")
    marked = [n for n in matrices if _is_signal(contents, n) or _is_matlab_radon(contents, n, path)]
    large = [name for name in matrices if math.prod(arrays[name].shape) > _MAX_HELPER_VALUES]
    chosen = only(_distinct(marked or large or matrices, contents), path, _CHOOSE)
    for name in dead_data:  # it may be the scan itself, whose place a mask must not take
        if _group(name) == _group(chosen) and not _is_called(chosen, _DATA):
            _refuse_if_dead(contents, name)
    return chosen


def _is_signal(contents: Contents, name: str) -> bool:
    """Whether this is what a NeXus ``NXdata`` group plots, in the new form or in the old."""
    group, last = posixpath.split(name)
    is_named = text_attribute(contents.groups.get(group), "signal") == last
    return is_named or text_attribute(contents.arrays[name], "signal") == "1"


def _axis_names(contents: Contents, name: str) -> list[str]:
    """The arrays that NeXus, Data Exchange or EMD lists as the coordinates along each axis."""
    if name not in contents.arrays:
        return []
    group = contents.groups.get(posixpath.dirname(name))
    listed = text_attribute(contents.arrays[name], "axes") or text_attribute(group, "axes")
    if "emd_group_type" in getattr(group, "attrs", {}):
        listed = ",".join(f"dim{k + 1}" for k in range(len(contents.arrays[name].shape)))
    return [_group(name) + axis.strip() for axis in re.split("[:,]", listed) if axis]


def angles_name(contents: Contents, beside: str = "") -> str:
    """The name of the angles: by the scan's axes, by their own name, or by their unit."""
    arrays, axes = contents.arrays, _axis_names(contents, beside)
    near = [name for name in arrays if _group(name) == _group(beside) and name != beside]
    by_unit = [n for n in near if angle_unit(unit_of(arrays[n])) and math.prod(arrays[n].shape) > 1]
    by_axis = [n for n in near if n in axes and (n in by_unit or _is_called(n, _MOTOR))]
    if len(by_axis) == 1:
        return by_axis[0]
    by_name = _named(contents, ANGLES, beside) or _named(contents, OTHER_ANGLES, beside)
    return by_name or (by_unit[0] if len(by_unit) == 1 else "")


def angles_in(name: str, array: Any, path: Path) -> tuple[np.ndarray, str | None]:
    """An array's angles and their unit. Of Euler angles, they are the one that changes."""
    values = load(array).squeeze()
    if values.ndim == 2:
        columns = values.T if len(values) >= values.shape[1] else values
        ranges = np.ptp(columns, axis=1)
        values = columns[ranges > _WOBBLE * ranges.max()].squeeze()
    if values.ndim > 1:
        raise InputError(
            f"the angles in {path} have shape {array.shape}; exactly one row or column must change"
        )
    return values.ravel(), angle_unit(unit_of(array)) or angle_unit(posixpath.basename(name))


def _is_matlab_radon(contents: Contents, name: str, path: Path) -> bool:
    """Whether this is ``R`` of ``[R, xp] = radon(image, theta)``, with ``xp`` even about zero."""
    shape = contents.arrays[name].shape
    if len(shape) != 2 or shape[0] % 2 == 0:
        return False
    theta = contents.arrays.get(angles_name(contents, name))
    if theta is not None and math.prod(theta.shape) != shape[1]:
        return False
    xp = contents.arrays.get(_named(contents, "xp", name))
    if xp is None:
        is_matlab_file = path.suffix.lower() == ".mat"
        return is_matlab_file and posixpath.basename(name) == "R" and theta is not None
    positions = load(xp).ravel()
    if len(positions) != shape[0] or positions[-1] <= 0:
        return False
    return np.allclose(positions, np.linspace(-1, 1, shape[0]) * positions[-1])


def gather(contents: Contents, name: str, path: Path) -> Scan:
    """The scan of the array ``name``, with the arrays whose names say that they go with it."""
    arrays = contents.arrays | contents.dead_links
    data, axes = arrays[name], _axis_names(contents, name)
    check_size(data.shape)
    flat, dark = (arrays.get(_named(contents, kind, name)) for kind in (_FLAT, _DARK))
    # A file that holds nothing but a flat field is not its own flat field.
    scan = Scan(data, flat=None if flat is data else flat, dark=None if dark is data else dark)
    angles = angles_name(contents, name)
    if angles and angles != name:
        try:
            scan.angles, scan.angle_unit = angles_in(angles, arrays[angles], path)
        except InputError as error:
            scan.angles = Unavailable(f"{error}; give `angles`")
    if angles in axes and len(axes) == len(scan.data.shape):
        scan.view_axis = axes.index(angles)
    across = [contents.arrays.get(axis) for axis in reversed(axes) if axis != angles]
    scan.set_pixel(*getattr(data, "attrs", {}).get("pixel", map(_step, across[:2])))

    lengths = [_named(contents, length, name) for length in _FAN]
    if all(lengths):
        to_axis, to_detector, pixel = (float(load(arrays[length]).flat[0]) for length in lengths)
        scan.fan = flat_fan(to_axis, to_detector, pixel)
        scan.set_pixel(in_angstroms(pixel * to_axis / to_detector, "mm"))
        if len(scan.data.shape) == 2:
            scan.layout, scan.centre = "view,bin", (scan.data.shape[1] - 1) / 2
    elif lengths[0]:
        raise InputError(f"{path} is a fan-beam scan, but lacks one of {', '.join(_FAN)}")
    elif name == _DATA_EXCHANGE:
        _add_data_exchange(scan, contents, is_sinograms=axes[:1] == ["exchange/y"])
    elif _is_matlab_radon(contents, name, path):
        scan.layout, scan.centre = "matlab", (data.shape[0] - 1) / 2
        scan.notes += ("the output of MATLAB's radon",)
        if scan.angles is None and data.shape[1] == _MATLAB_DEFAULT_VIEWS:
            scan.angles = np.arange(_MATLAB_DEFAULT_VIEWS, dtype=float)
            scan.angle_source = "assumed: 0° to 179°, the default of MATLAB's radon"
    return scan


def _step(axis: Any) -> float | None:
    """The spacing of an axis of positions."""
    if axis is None or math.prod(axis.shape) < 2:
        return None
    return in_angstroms(abs(np.diff(load(axis).ravel()).mean()), unit_of(axis))


def _add_data_exchange(scan: Scan, contents: Contents, is_sinograms: bool) -> None:
    """With no ``theta``, the rotation's settings give the angles, or else the standard does."""
    if len(scan.data.shape) == 3:
        scan.layout = "slice,view,bin" if is_sinograms else "view,slice,bin"
    if scan.angles is not None:
        return

    def setting(pattern: str) -> float | None:
        whole = rf"process/(.*/)?(rotation[/_]|angular_)({pattern})(_angle)?"
        for name, array in contents.arrays.items():
            if re.fullmatch(whole, name) and np.isfinite(value := load(array).flat[0]):
                return math.degrees(value) if angle_unit(unit_of(array)) == "radians" else value
        return None

    views = scan.data.shape[1 if scan.layout == "slice,view,bin" else 0]
    start, step, end = setting("start") or 0, setting("step"), setting("end|stop")
    scan.angle_unit = "degrees"
    if step:
        scan.angles = start + step * np.arange(views)
        scan.angle_source = "from the rotation's start and step"
    else:
        end = start + 180 if end is None else end
        scan.angles = np.linspace(start, end, views)
        scan.angle_source = f"assumed: with no theta, {start:g}° to {end:g}°, both included"
