"""Which of a file's arrays is the scan, and what the others say about it."""

from __future__ import annotations

import math
import os
import posixpath
import re
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError
from ...files import PathLike
from ..prepare.angles import in_degrees, parse_angles
from ..prepare.rebinning import flat_fan
from .arrays import Unavailable, check_size, load
from .formats import open_contents
from .formats.nexus import text_attribute
from .scan import Contents, Scan

__all__ = ["Scan", "given_angles", "read_angles", "read_scan"]

# Patterns for the last part of an array's name, in any case.
_ANGLES = r"(angle|theta)s?(_?(deg|rad)\w*)?"  # angles, theta, angles_rad
_OTHER_ANGLES = r"(rotation|tilt)_?angles?|tilts"
_FLAT = r"(data_)?(white|flat)s?(_?field)?"  # flat, data_white, flat_field
_DARK = r"(data_)?darks?(_?field)?"
_DATA = r"data|sino(gram)?s?|proj(ection)?s?"
_FAN = ("distanceSourceOrigin", "distanceSourceDetector", "pixelSizePost")  # Helsinki's CtData

_DATA_EXCHANGE = "exchange/data"
_MAX_HELPER_VALUES = 100
"""A matrix this small, such as a rotation, is not taken for the scan if there is a larger one."""
_MATLAB_DEFAULT_VIEWS = 180


def read_scan(path: PathLike, variable: str | None = None) -> Scan:
    """Open a scan in any format.

    Parameters
    ----------
    path : path
        A file, or a folder with a picture for each view.
    variable : str, optional
        The scan's array or NeXus entry, if there are several.

    Returns
    -------
    Scan
        With the angles, flat and dark fields and geometry that were found. Its large arrays stay
        on disk; use it in a ``with`` block.
    """
    path = Path(path)
    with ExitStack() as files:
        contents = open_contents(path, files)
        name = _chosen_name(contents, variable, path) if variable else _scan_name(contents, path)
        scan = contents.scans[name]() if name in contents.scans else _gather(contents, name, path)
        scan.sources += tuple(source for source in contents.sources if source != path)
        if scan.angles is None:
            _add_angles_beside(scan, path)
        if scan.angles is None and name == _DATA_EXCHANGE:
            _add_data_exchange_angles(scan)
        scan.files = files.pop_all()
    return scan


def read_angles(path: PathLike) -> tuple[np.ndarray, str | None]:
    """Read the angles in a file of any format.

    Parameters
    ----------
    path : path
        A file with one row or column of numbers, or with an array or a column named as angles.

    Returns
    -------
    angles : ndarray of shape (views,)
        As they are stored.
    unit : str or None
        ``"radians"`` if the file says so. A NeXus file may also say ``"degrees"``.
    """
    with ExitStack() as files:
        contents = open_contents(Path(path), files)
        if contents.scans:
            scan = contents.scans[_scan_name(contents, path)]()
            if scan.angles is not None:
                return np.asarray(scan.angles), scan.angle_unit
        arrays = contents.arrays | contents.dead_links
        name = _angles_name(contents) or _only(list(arrays), path, "name one of them 'angles'")
        return _angles(name, arrays[name], path)


def given_angles(given: PathLike | ArrayLike, unit: str | None = None) -> np.ndarray:
    """Turn angles, however the user gave them, into degrees.

    Parameters
    ----------
    given : array_like, str or path
        A list, ``"START:STOP:STEP"`` or a file.
    unit : {"degrees", "radians"}, optional
        Overrides the unit that a file states.

    Returns
    -------
    ndarray of shape (views,)
        In degrees.
    """
    if isinstance(given, str) and ":" in given and not os.path.exists(given):
        return in_degrees(parse_angles(given), unit)
    if isinstance(given, str | os.PathLike):
        values, stated = read_angles(given)
        return in_degrees(values, unit or stated)
    return in_degrees(given, unit)


def _is_called(name: str, pattern: str) -> bool:
    return bool(re.fullmatch(pattern, posixpath.basename(name), re.I))


def _group(name: str) -> str:
    """The start that a name shares with its neighbours: ``a/b/`` for ``a/b/c``."""
    return name.removesuffix(posixpath.basename(name))


def _distinct(names: Iterable[str], contents: Contents) -> list[str]:
    """The names, but only the first of those that are links to one array."""
    first: dict[object, str] = {}
    for name in names:
        first.setdefault(id(contents.arrays[name]) if name in contents.arrays else name, name)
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


def _angles_name(contents: Contents, beside: str = "") -> str:
    return _named(contents, _ANGLES, beside) or _named(contents, _OTHER_ANGLES, beside)


def _listed(names: Iterable[str]) -> str:
    return ", ".join(list(names)[:8])


def _only(names: list[str], path: PathLike, advice: str) -> str:
    if len(names) != 1:
        found = f"several candidate arrays ({_listed(names)})" if names else "no such array"
        raise InputError(f"{path} holds {found}; {advice}")
    return names[0]


def _refuse_if_dead(contents: Contents, name: str) -> None:
    """Raise the error of a dead link at ``name``, or at a group on the way to it."""
    for link, target in contents.dead_links.items():
        if name == link or name.startswith(f"{link}/"):
            target.refuse()


def _chosen_name(contents: Contents, variable: str, path: PathLike) -> str:
    # MATLAB users write struct.field.
    for name in (variable, variable.replace(".", "/").strip("/")):
        if name in contents.scans:
            return name
        if name in contents.arrays:
            array = contents.arrays[name]
            return next((n for n in contents.scans if contents.arrays.get(n) is array), name)
        inside = [scan for scan in contents.scans if scan.startswith(f"{name}/")]
        if inside:
            return _only(_distinct(inside, contents), path, "choose one with `variable`")
        _refuse_if_dead(contents, name)
    names = dict.fromkeys([*contents.scans, *contents.arrays])
    raise InputError(f"{path} has no {variable!r}, only {_listed(names)}")


def _scan_name(contents: Contents, path: PathLike) -> str:
    arrays, advice = contents.arrays, "choose one with `variable`"
    if contents.scans:
        names = _distinct(contents.scans, contents)
        alive = [name for name in names if name not in contents.dead_links]
        return _only(alive or names[:1], path, advice)
    _refuse_if_dead(contents, _DATA_EXCHANGE)
    if _DATA_EXCHANGE in arrays:
        return _DATA_EXCHANGE
    if len(arrays) == 1 and not contents.dead_links:
        return next(iter(arrays))
    matrices = [
        name
        for name in _distinct(arrays, contents)
        if not _is_vector(arrays[name]) and not _is_called(name, f"{_FLAT}|{_DARK}")
    ]
    # A dead link may be the scan itself. A mask beside it must not take its place.
    dead_data = [name for name in contents.dead_links if _is_called(name, _DATA)]
    if not matrices:
        for name in dead_data or contents.dead_links:
            _refuse_if_dead(contents, name)
        raise InputError(f"{path} holds no matrix, only {_listed(arrays)}")
    from_matlab = [name for name in matrices if _is_matlab_radon(contents, name, path)]
    large = [name for name in matrices if math.prod(arrays[name].shape) > _MAX_HELPER_VALUES]
    chosen = _only(from_matlab or large or matrices, path, advice)
    for name in dead_data:
        if _group(name) == _group(chosen) and not _is_called(chosen, _DATA):
            _refuse_if_dead(contents, name)
    return chosen


def _is_vector(array: Any) -> bool:
    """Whether at most one axis is longer than one."""
    return len([side for side in array.shape if side > 1]) <= 1


def _is_matlab_radon(contents: Contents, name: str, path: PathLike) -> bool:
    """Whether this is ``R`` of ``[R, xp] = radon(image, theta)``.

    That has a column for each angle, and an odd number of rows, whose positions ``xp`` are evenly
    spaced about zero.
    """
    shape = contents.arrays[name].shape
    if len(shape) != 2 or shape[0] % 2 == 0:
        return False
    theta = contents.arrays.get(_angles_name(contents, name))
    if theta is not None and math.prod(theta.shape) != shape[1]:
        return False
    xp = contents.arrays.get(_named(contents, "xp", name))
    if xp is None:
        is_matlab_file = Path(path).suffix.lower() == ".mat"
        return is_matlab_file and posixpath.basename(name) == "R" and theta is not None
    if math.prod(xp.shape) != shape[0]:
        return False
    positions = load(xp).ravel()
    return positions[-1] > 0 and np.allclose(
        positions, np.linspace(-1, 1, shape[0]) * positions[-1]
    )


def _angles(name: str, array: Any, path: PathLike) -> tuple[np.ndarray, str | None]:
    if not _is_vector(array):
        raise InputError(f"the angles in {path} must be one row or column, not {array.shape}")
    label = f"{posixpath.basename(name)} {text_attribute(array, 'units')}"
    # Grad, gradi and grados mean degrees.
    is_radians = re.search("(?<!g)rad", label, re.I)
    return load(array).ravel(), "radians" if is_radians else None


def _gather(contents: Contents, name: str, path: Path) -> Scan:
    """The scan of the array ``name``, with the arrays whose names say that they go with it."""
    arrays = contents.arrays | contents.dead_links
    data = arrays[name]
    check_size(data.shape)
    flat, dark = (arrays.get(_named(contents, kind, name)) for kind in (_FLAT, _DARK))
    # A file that holds nothing but a flat field is not its own flat field.
    scan = Scan(data, flat=None if flat is data else flat, dark=None if dark is data else dark)
    angles = _angles_name(contents, name)
    if angles and angles != name:
        try:
            scan.angles, scan.angle_unit = _angles(angles, arrays[angles], path)
        except InputError as error:
            scan.angles = Unavailable(f"{error}; give `angles`")
    lengths = [_named(contents, length, name) for length in _FAN]
    if all(lengths):
        scan.fan = flat_fan(*(float(load(arrays[length]).flat[0]) for length in lengths))
        if len(scan.data.shape) == 2:
            scan.layout, scan.centre = "view,bin", (scan.data.shape[1] - 1) / 2
    elif lengths[0]:
        raise InputError(f"{path} is a fan-beam scan, but lacks one of {', '.join(_FAN)}")
    elif name == _DATA_EXCHANGE and len(scan.data.shape) == 3:
        is_sinograms = "y:theta" in text_attribute(data, "axes")
        scan.layout = "slice,view,bin" if is_sinograms else "view,slice,bin"
    elif _is_matlab_radon(contents, name, path):
        scan.layout, scan.centre = "matlab", (data.shape[0] - 1) / 2
        scan.notes += ("the output of MATLAB's radon",)
        if scan.angles is None and data.shape[1] == _MATLAB_DEFAULT_VIEWS:
            scan.angles = np.arange(_MATLAB_DEFAULT_VIEWS, dtype=float)
            scan.angle_source = "assumed: 0° to 179°, the default of MATLAB's radon"
    return scan


def _add_data_exchange_angles(scan: Scan) -> None:
    """With no ``theta``, Data Exchange means evenly spaced views from 0° to 180°."""
    view_axis = (scan.layout or "view").split(",").index("view")
    scan.angles, scan.angle_unit = np.linspace(0, 180, scan.data.shape[view_axis]), "degrees"
    scan.angle_source = "assumed: Data Exchange with no theta runs from 0° to 180°, both included"


def _angle_files(path: Path) -> list[Path]:
    """The files that may hold the angles of a scan, best first.

    IMOD keeps the microscope's angles in ``.rawtlt`` and its refined ones in ``.tlt``, and calls
    the aligned stack of ``name`` either ``name.ali`` or ``name_ali.mrc``.
    """
    stems = [path.name, path.stem, re.sub(r"_(pre)?ali$", "", path.stem)]
    names = [(stem + suffix).lower() for suffix in (".tlt", ".rawtlt") for stem in stems]
    try:
        neighbours = {other.name.lower(): other for other in sorted(path.parent.iterdir())}
    except OSError:  # a folder that we may enter, but not list
        neighbours = {}
    found = [neighbours[name] for name in dict.fromkeys(names) if name in neighbours]
    if path.is_dir():
        inside = rf"[^.].*\.(raw)?tlt|({_ANGLES}|{_OTHER_ANGLES})\.(txt|csv|dat|npy)"
        own = [file for file in path.iterdir() if re.fullmatch(inside, file.name, re.I)]
        found = sorted(own, key=lambda file: (file.suffix.lower() == ".rawtlt", file)) + found
    return [file for file in found if file != path]


def _add_angles_beside(scan: Scan, path: Path) -> None:
    """Take the first file that has an angle for each view. If none has, keep the first's fault."""
    shape = scan.data.shape
    counts = shape if scan.view_axis is None else (shape[scan.view_axis],)
    faults = []
    for file in _angle_files(path):
        scan.sources += (file,)
        try:
            angles, unit = read_angles(file)
        except InputError as error:
            faults.append(str(error))
            continue
        if len(angles) in counts:
            says_radians = re.fullmatch(r"(angle|theta)s?_?rad\w*", file.stem, re.I)
            scan.angles, scan.angle_source = angles, f"from {file.name}"
            scan.angle_unit = "radians" if says_radians else unit
            return
        faults.append(f"{file} has {len(angles)} angles, but the scan has shape {shape}")
    if faults:
        scan.angles = Unavailable(f"{faults[0]}; give `angles`")
