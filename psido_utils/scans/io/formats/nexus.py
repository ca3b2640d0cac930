"""NeXus NXtomo: one stack of frames, with an ``image_key`` that says what each frame shows.

Laboratories name their groups as they like, so groups are found by their ``NX_class``.
"""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from posixpath import basename, dirname, join
from typing import Any

import numpy as np

from ....errors import InputError
from ..arrays import Unavailable, check_size, chosen_frames, load
from ..scan import Contents, Scan
from ..units import angle_unit, text_attribute, unit_of

PROJECTION, FLAT, DARK, INVALID = 0, 1, 2, 3
ALIGNMENT = -1  # in ESRF's image_key_control: a view taken again, to see if anything moved


def find_scans(contents: Contents, path: Path) -> dict[str, Callable[[], Scan]]:
    """The NXtomo scans in an HDF5 file, by the name of their frames."""
    classes = {name: text_attribute(group, "NX_class") for name, group in contents.groups.items()}
    fields = contents.arrays | contents.dead_links
    # The standard puts the key in the NXdetector, and an NXdata group links to it.
    groups = [g for g in classes if {join(g, "data"), join(g, "image_key")} <= fields.keys()]
    groups.sort(key=lambda group: classes[group] != "NXdetector")
    return {join(g, "data"): partial(_gather, fields, g, classes, path) for g in groups}


def _rotation_angle(fields: dict[str, Any], classes: dict[str, str], detector: str) -> Any:
    """The sample's angles. A monochromator or a detector arm may have a ``rotation_angle`` too."""
    entry = detector
    while "/" in entry and classes[entry] not in ("NXentry", "NXsubentry"):
        entry = dirname(entry)
    if classes[entry] in ("NXinstrument", "NXdetector", "NXdata"):  # the file marks no entry
        entry = ""
    inside = [group for group in classes if group.startswith(join(entry, ""))]
    inside.sort(key=lambda group: (basename(group) != "sample", group.count("/")))
    holders = [g for kind in ("NXsample", "NXdata", "") for g in inside if classes[g] == kind]
    names = [join(group, "rotation_angle") for group in [*holders, entry]]
    return next((fields[name] for name in names if name in fields), None)


def _gather(fields: dict[str, Any], group: str, classes: dict[str, str], path: Path) -> Scan:
    frames = fields[join(group, "data")]
    check_size(frames.shape)
    keys = load(fields[join(group, "image_key")]).ravel()
    if frames.shape[:1] != keys.shape:
        raise InputError(f"{path} has {keys.size} image keys for frames of shape {frames.shape}")
    if unknown := set(keys) - {PROJECTION, FLAT, DARK, INVALID, ALIGNMENT}:
        raise InputError(f"{path} has the image key {min(unknown):g}; NXtomo knows 0, 1, 2 and 3")
    control = fields.get(join(group, "image_key_control"))
    if control is not None and control.shape == keys.shape:
        keys[load(control) == ALIGNMENT] = ALIGNMENT
    views, flats, darks = (np.flatnonzero(keys == key) for key in (PROJECTION, FLAT, DARK))
    if not views.size:
        # Some beamlines keep their flat fields in one file, and their dark fields in another.
        if bool(flats.size) == bool(darks.size):
            raise InputError(f"{path} holds no projections: none of its image keys is 0")
        return Scan(chosen_frames(frames, flats if flats.size else darks))
    note = f"NXtomo: {views.size} projections, {flats.size} flats, {darks.size} darks"
    if left_out := keys.size - views.size - flats.size - darks.size:
        note += f"; {left_out} invalid or alignment frames left out"
    data, flat, dark = (chosen_frames(frames, k) if k.size else None for k in (views, flats, darks))
    scan = Scan(data, flat=flat, dark=dark, view_axis=0, notes=(note,))
    if (angles := _rotation_angle(fields, classes, group)) is not None:
        try:
            values, unit = load(angles).ravel(), unit_of(angles)
            if unit and not angle_unit(unit):
                raise InputError(f"the angles in {path} are in {unit!r}, not in degrees or radians")
            if values.size not in (keys.size, views.size):
                raise InputError(f"{path} has {values.size} rotation angles for {keys.size} frames")
            scan.angles = values[views] if values.size == keys.size else values
            scan.angle_unit = angle_unit(unit)
        except InputError as error:
            scan.angles = Unavailable(f"{error}; give `angles`")
    return scan
