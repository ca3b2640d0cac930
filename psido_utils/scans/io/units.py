"""The units that files state, and the size of a pixel. Lengths are kept in ångströms."""

import math
import os
import re
from typing import Any

import numpy as np

from .arrays import load

ANGSTROMS = {"nm": 10.0, "um": 1e4, "mm": 1e7, "cm": 1e8, "inch": 2.54e8, "m": 1e10, "a": 1.0}
_SPELLINGS = {
    r"[\[\]_ ]|s$": "",  # tomviz writes [n_m]
    r"met(er|re)": "m",
    r"micron": "um",
    r"micro|µ|μ|\\u00b5": "u",  # ImageJ escapes the sign
    r"(?<=^n)ano|(?<=^m)illi|(?<=^c)enti": "",
    r"[aå]ngstr[oö]m|å": "a",
}
# What Data Exchange and NeXus call a pixel's size as seen at the sample, along x or y.
_SAMPLE_PIXEL = r"sample/{0}_pixel_size|({0}_)?(actual|magnified)_pixel_size(_{0})?"
_CAMERA_PIXEL = r"({0}_)?pixel_size(_{0})?"


def text_attribute(item: Any, name: str) -> str:
    """An HDF5 attribute as text, whether it is stored as a string, as bytes or in an array."""
    values = np.ravel(getattr(item, "attrs", {}).get(name, ""))
    texts = (v.decode(errors="replace") if isinstance(v, bytes) else str(v) for v in values)
    return ":".join(texts).strip()


def unit_of(item: Any) -> str:
    """The unit that an HDF5 dataset or group states, or ``""``."""
    return text_attribute(item, "units") or text_attribute(item, "unit")


def angle_unit(label: str) -> str | None:
    """The unit of angle in a name or a unit. Grad, gradi and grados mean degrees."""
    if re.search("(?<![a-zA-Z])rad|Rad", label) or label.upper().startswith("RAD"):
        return "radians"
    return "degrees" if re.search("deg|grad|°", label, re.I) else None


def in_angstroms(length: float, unit: str) -> float | None:
    """A length in ångströms, or ``None`` if it is no length.

    >>> in_angstroms(2, "Microns"), in_angstroms(3, "nanometre"), in_angstroms(1, "pixel")
    (20000.0, 30.0, None)
    """
    unit = unit.lower()
    for spelling, symbol in _SPELLINGS.items():
        unit = re.sub(spelling, symbol, unit)
    return float(length) * ANGSTROMS[unit] if unit in ANGSTROMS and 0 < length < math.inf else None


def stated_pixel(arrays: dict[str, Any], scan: str, axis: str) -> float | None:
    """A pixel's size at the sample, along ``"x"`` or ``"y"``, from the fields nearest to a scan."""
    names = sorted(arrays, key=lambda name: -len(os.path.commonprefix([name, scan])))

    def field(pattern: str) -> tuple[float, str]:
        for name in names:
            if re.search(f"(^|/)({pattern.format(axis)})$", name) and 0 not in arrays[name].shape:
                return load(arrays[name]).flat[0], unit_of(arrays[name])
        return 0, ""

    resolution, unit = field("objective/resolution")
    camera, camera_unit = field(_CAMERA_PIXEL)
    camera *= (field("binning_{0}")[0] or 1) / (field("magnification")[0] or 1)
    return (
        in_angstroms(resolution, unit or "um")
        or in_angstroms(*field(_SAMPLE_PIXEL))
        or in_angstroms(camera, camera_unit)
    )
