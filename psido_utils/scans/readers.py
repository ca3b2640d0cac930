"""Which of a file's arrays is the scan, and what the others say about it."""

from __future__ import annotations

import math
import os
import re
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..files import PathLike
from ..geometry import Fan
from .angles import in_degrees, parse_angles
from .formats import check_size, load, open_arrays
from .rebinning import flat_fan

_ANGLES = r"(angle|theta)s?(_?(deg|rad)\w*)?"
_FLAT = r"(data_)?(white|flat)s?(_?field)?"
_DARK = r"(data_)?darks?(_?field)?"
_FAN = ("distanceSourceOrigin", "distanceSourceDetector", "pixelSizePost")


@dataclass
class Scan:
    """A scan as it is stored. Arrays may be on disk: ``scans.load(scan.data)`` reads one whole.

    ``layout`` names the axes of ``data``, and ``angle_unit`` is ``"radians"``, where the file says
    so. Use the scan in a ``with`` block to close its file at the end.
    """

    data: Any
    angles: np.ndarray | None = None
    flat: Any = None
    dark: Any = None
    fan: Fan | None = None
    layout: str | None = None
    angle_unit: str | None = None
    files: ExitStack = field(default_factory=ExitStack, repr=False)

    def __enter__(self) -> Scan:
        return self

    def __exit__(self, *error: object) -> None:
        self.files.close()


def _named(arrays: dict[str, Any], pattern: str, beside: str = "") -> str:
    """The name that ends in ``pattern``, preferably in the group of ``beside``; or ``""``."""
    names = [name for name in arrays if re.fullmatch(pattern, name.split("/")[-1], re.I)]
    names = [name for name in names if name.startswith(beside[: beside.rfind("/") + 1])] or names
    return names[0] if len(names) == 1 else ""


def _only(names: list[str], path: PathLike, advice: str) -> str:
    if len(names) != 1:
        found = f"several candidate arrays ({', '.join(names[:8])})" if names else "no such array"
        raise InputError(f"{path} holds {found}; {advice}")
    return names[0]


def _scan_name(arrays: dict[str, Any], path: PathLike) -> str:
    if len(arrays) == 1 or "exchange/data" in arrays:
        return next(iter(arrays)) if len(arrays) == 1 else "exchange/data"
    matrices = [
        name
        for name, array in arrays.items()
        if sum(side > 1 for side in array.shape) > 1
        and not re.fullmatch(f"{_FLAT}|{_DARK}", name.split("/")[-1], re.I)
    ]
    if not matrices:
        raise InputError(f"{path} holds no matrix, only {', '.join(list(arrays)[:8])}")
    large = [name for name in matrices if math.prod(arrays[name].shape) > 100]
    return _only(large or matrices, path, "choose one with --variable")


def _angles(name: str, array: Any, path: PathLike) -> tuple[np.ndarray, str | None]:
    if sum(side > 1 for side in array.shape) > 1:
        raise InputError(f"the angles in {path} must be one row or column, not {array.shape}")
    label = f"{name.split('/')[-1]} {getattr(array, 'attrs', {}).get('units', '')}"
    # Grad, gradi and grados mean degrees.
    return load(array).ravel(), "radians" if re.search("(?<!g)rad", label, re.I) else None


def read_angles(path: PathLike) -> tuple[np.ndarray, str | None]:
    """The angles in a file of any format, and ``"radians"`` if it says that they are."""
    with ExitStack() as files:
        arrays = open_arrays(Path(path), files)
        name = _named(arrays, _ANGLES) or _only(list(arrays), path, "name one of them 'angles'")
        return _angles(name, arrays[name], path)


def given_angles(given: PathLike | ArrayLike, unit: str | None = None) -> np.ndarray:
    """Degrees, from a list, ``"START:STOP:STEP"`` or a file. ``unit`` overrides the file's."""
    if isinstance(given, str) and ":" in given and not os.path.exists(given):
        return in_degrees(parse_angles(given), unit)
    if isinstance(given, str | os.PathLike):
        values, stated = read_angles(given)
        return in_degrees(values, unit or stated)
    return in_degrees(given, unit)


def read_scan(path: PathLike, variable: str | None = None) -> Scan:
    """Open a scan in any format. ``variable`` names its array, if the file has several."""
    with ExitStack() as files:
        arrays = open_arrays(Path(path), files)
        name = variable.replace(".", "/").strip("/") if variable else _scan_name(arrays, path)
        name = variable if variable and variable in arrays else name
        if name not in arrays:
            raise InputError(f"{path} has no {variable!r}, only {', '.join(list(arrays)[:8])}")
        scan = Scan(arrays[name])
        check_size(scan.data.shape)
        scan.flat, scan.dark = (arrays.get(_named(arrays, kind, name)) for kind in (_FLAT, _DARK))
        if (angles := _named(arrays, _ANGLES, name)) and angles != name:
            scan.angles, scan.angle_unit = _angles(angles, arrays[angles], path)
        lengths = [_named(arrays, length, name) for length in _FAN]
        if all(lengths):
            scan.fan = flat_fan(*(float(load(arrays[length]).flat[0]) for length in lengths))
            scan.layout = "view,bin" if len(scan.data.shape) == 2 else None
        elif lengths[0]:
            raise InputError(f"{path} is a fan-beam scan, but lacks one of {', '.join(_FAN)}")
        if name == "exchange/data" and len(scan.data.shape) == 3:
            axes = str(scan.data.attrs.get("axes", ""))
            scan.layout = "slice,view,bin" if "y:theta" in axes else "view,slice,bin"
        scan.files = files.pop_all()
    return scan
