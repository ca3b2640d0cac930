"""A scan or its angles from a file of any format."""

from __future__ import annotations

import os
import re
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ...errors import InputError
from ...files import PathLike
from ..prepare.angles import in_degrees, parse_angles
from . import named
from .arrays import Unavailable
from .formats import open_contents
from .scan import Scan
from .units import angle_unit, stated_pixel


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
        name = named.scan_name(contents, path, variable)
        is_marked = name in contents.scans
        scan = contents.scans[name]() if is_marked else named.gather(contents, name, path)
        scan.sources += tuple(source for source in contents.sources if source != path)
        if scan.bin_width is None:
            scan.set_pixel(*(stated_pixel(contents.arrays, name, axis) for axis in "xy"))
        if scan.angles is None or scan.angle_source:  # a list beats a header or an assumption
            _add_angles_beside(scan, path)
        scan.files = files.pop_all()
    return scan


def read_angles(path: PathLike) -> tuple[np.ndarray, str | None]:
    """The angles in a file of any format, as they are stored, and their unit if it says so."""
    path = Path(path)
    with ExitStack() as files:
        contents = open_contents(path, files)
        if contents.scans:
            scan = contents.scans[named.scan_name(contents, path)]()
            if scan.angles is not None:
                return np.asarray(scan.angles), scan.angle_unit
        arrays, advice = contents.arrays | contents.dead_links, "name one of them 'angles'"
        name = named.angles_name(contents) or named.only(list(arrays), path, advice)
        return named.angles_in(name, arrays[name], path)


def given_angles(given: PathLike | ArrayLike, unit: str | None = None) -> np.ndarray:
    """Degrees from a list, ``"START:STOP:STEP"`` or a file. ``unit`` overrides the file's."""
    if isinstance(given, str) and ":" in given and not os.path.exists(given):
        return in_degrees(parse_angles(given), unit)
    if isinstance(given, str | os.PathLike):
        values, stated = read_angles(given)
        return in_degrees(values, unit or stated)
    return in_degrees(given, unit)


def _angle_files(path: Path) -> list[Path]:
    """The files that may hold the angles of a scan, best first.

    IMOD keeps the microscope's angles in ``.rawtlt`` and its refined ones in ``.tlt``, and calls
    the aligned stack of ``name`` either ``name.ali`` or ``name_ali.mrc``.
    """
    stems = [path.name, path.stem, re.sub(r"_(pre)?ali$", "", path.stem)]
    names = [(stem + suffix).lower() for suffix in (".tlt", ".rawtlt") for stem in stems]
    neighbours = {other.name.lower(): other for other in sorted(path.parent.glob("*"))}
    found = [neighbours[name] for name in dict.fromkeys(names) if name in neighbours]
    if path.is_dir():
        inside = rf"[^.].*\.(raw)?tlt|({named.ANGLES}|{named.OTHER_ANGLES})\.(txt|csv|dat|npy)"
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
            scan.angles, scan.angle_source = angles, f"from {file.name}"
            is_named = re.fullmatch(named.ANGLES, file.stem, re.I)
            scan.angle_unit = unit or (angle_unit(file.stem) if is_named else None)
            return
        faults.append(f"{file} has {len(angles)} angles, but the scan has shape {shape}")
    if faults:
        scan.angles = Unavailable(f"{faults[0]}; give `angles`")
