"""The options of ``reconstruct``, and the checks that need no scan."""

from __future__ import annotations

import os
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import methods, scans
from ..errors import InputError, plain, require_count, require_positive
from ..files import PathLike
from ..geometry import Fan
from ..weights import ANY_SCAN, read_archive, weights_file

FAN_FORM = "SOURCE_TO_AXIS:SOURCE_TO_DETECTOR:BIN_WIDTH"
_RENAMED = {"center": "centre", "slice": "slice_index"}
_TAKERS = {"lam": ("ista", "fista", "tv"), "iterations": ("sirt", "ista", "fista", "tv")}
_TAKERS |= {"upper": ("tv",)}


@dataclass
class Options:
    """What :func:`reconstruct` takes by keyword. These are the options of ``psido reconstruct``.

    Parameters
    ----------
    method, weights
        A method's name, a network, or a function ``f(sinograms, geometry)``; and a network's
        weights. The default is ``"psidonet-a"`` within its range, and ``"tv"`` outside it.
    out
        A file for the image. A stack is written as it is computed, and the result's image is then
        a read-only map of that file.
    keep
        Use only the parallel-beam views from ``START`` up to ``STOP`` degrees.
    centre
        The bin of the rotation axis, counted from 0. By default it is found from the data.
    slice_index
        Reconstruct only this slice of a stack, counted from 0.
    size, pixel_size
        The image's side in pixels, and a pixel's width in bins. By default pixels are one bin
        wide, and cover the detector.
    thickness
        The object lies in a slab this many bins thick, which is level at 0° and holds the axis.
    layout
        The scan's axes, as in ``"view,slice,bin"``; or ``"skimage"``, ``"matlab"`` or ``"odl"``,
        which also return the image in that library's frame.
    variable
        The name of the scan's array, in a file that holds several.
    angle_unit
        ``"degrees"`` or ``"radians"``.
    values
        ``"counts"`` or ``"line-integrals"``.
    flat, dark
        Counts without the object, and without the beam.
    fan
        A fan beam, or its lengths as ``"SOURCE_TO_AXIS:SOURCE_TO_DETECTOR:BIN_WIDTH"``.
    level
        Whether to subtract a level that both margins show flat.
    align, shifts
        Whether to align views that are shifted; and a file for the shifts, in IMOD's ``.xf`` form.
    remove_stripes
        Whether to even out the detector's bins, against rings in the image.
    hardening
        For an object of one material: ``"auto"`` to fit and correct beam hardening, or the
        coefficients of an earlier fit. The image is then 1 in the material.
    report
        A ``.png`` file for a sheet with the sinogram, the checks, the image and its residual.
    trust
        A file for the map of :func:`.trust_map`, in the image's grid and units.
    progress
        Whether to print the plan before the work starts, and to show a bar on a terminal.
    lam, iterations
        For a classical method, which sees an image of maximum about 1.
    upper
        A bound on TV's image, in the image's own units.
    engine
        What runs a network.
    """

    method: methods.Method | None = None
    weights: PathLike | None = None
    out: PathLike | None = None
    keep: Any = None
    centre: float | None = None
    slice_index: int | None = None
    size: int | None = None
    pixel_size: float | None = None
    thickness: float | None = None
    layout: str | None = None
    variable: str | None = None
    angle_unit: str | None = None
    values: str | None = None
    flat: PathLike | ArrayLike | None = None
    dark: PathLike | ArrayLike | None = None
    fan: Any = None
    level: bool = True
    align: bool = True
    shifts: PathLike | None = None
    remove_stripes: bool = False
    hardening: Any = None
    report: PathLike | None = None
    trust: PathLike | None = None
    progress: bool = False
    lam: float | None = None
    iterations: int | None = None
    upper: float | None = None
    engine: str | None = None

    @classmethod
    def named(cls, given: dict[str, Any]) -> Options:
        """The options from a caller's keywords."""
        for name in given.keys() - {field.name for field in fields(cls)}:
            hint = f"; in Python it is called {_RENAMED[name]}" if name in _RENAMED else ""
            raise InputError(f"there is no option {name}{hint}")
        return cls(**{name: plain(value) for name, value in given.items()})

    def __post_init__(self) -> None:
        self._check_method()
        self._parse_texts()
        if not isinstance(self.centre, int | float | None):
            raise InputError(f"`centre` must be a number of bins, not {self.centre!r}")
        for name, least in {"size": 2, "slice_index": 0, "iterations": 1}.items():
            if (value := getattr(self, name)) is not None:
                require_count(f"`{name}`", value, least)
        for name in ("pixel_size", "thickness", "upper"):
            if (value := getattr(self, name)) is not None:
                require_positive(f"`{name}`", value)
        if self.report is not None and Path(self.report).suffix.lower() != ".png":
            raise InputError(f"cannot write {self.report}: the extension of `report` must be .png")
        for name in self.given("hardening", "thickness"):
            if self.assumed_object:
                raise InputError(f"these `weights` know their object's {name}; leave out `{name}`")

    def _check_method(self) -> None:
        self.weights = self.weights and weights_file(Path(self.weights))
        if isinstance(self.method, str):
            self.method = methods.find_method(self.method)
        if self.weights and not self.method:
            self.method = methods.method_of(self.weights)
        for name in ("weights", "engine"):
            if getattr(self, name) and self.method not in (None, *methods.NETWORKS):
                raise InputError(f"`{name}` needs a network, by its name")
        for name, takers in _TAKERS.items():
            if getattr(self, name) is not None and self.method not in takers:
                needed = " or ".join(f"`method='{taker}'`" for taker in takers)
                raise InputError(f"`{name}` needs {needed}")
        if self.thickness and self.method not in (None, ANY_SCAN, "fbp", "sirt", "tv"):
            raise InputError(f"`thickness` needs one of the methods {ANY_SCAN}, tv, sirt and fbp")

    def _parse_texts(self) -> None:
        if self.keep is not None:
            self.keep = _numbers("keep", given := self.keep)
            if len(self.keep) != 2:
                raise InputError(f"`keep` must have the form START:STOP, not {given!r}")
        if isinstance(self.fan, str):
            self.fan = scans.flat_fan(*scans.parse_numbers(self.fan, FAN_FORM))
        if not isinstance(self.fan, Fan | None):
            raise InputError(f"`fan` must be a Fan or the text {FAN_FORM}, not {self.fan!r}")
        if self.hardening is not None and not self.fits_hardening:
            self.hardening = _numbers("hardening", self.hardening)
            if self.hardening[0] <= 0:
                raise InputError("the first coefficient of `hardening` must be positive")

    @property
    def fits_hardening(self) -> bool:
        """Whether the hardening is to be fitted on this scan."""
        return isinstance(self.hardening, str) and self.hardening == "auto"

    @property
    def assumed_object(self) -> str | None:
        """The package that knows the one kind of object for which the weights were trained."""
        return read_archive(self.weights)[0]["config"].get("assumes") if self.weights else None

    def given(self, *names: str) -> dict[str, Any]:
        """Those of these options that the user has set."""
        return {name: value for name in names if (value := getattr(self, name)) is not None}

    def refuse_overwriting(self, *inputs: Any) -> None:
        """No output may be an input, or another output."""
        named = (*inputs, self.flat, self.dark, self.weights)
        taken = {Path(x).resolve(): "an input" for x in named if isinstance(x, str | os.PathLike)}
        for output in self.given("out", "report", "trust", "shifts").values():
            if (path := Path(output).resolve()) in taken:
                raise InputError(f"cannot write {output}: it is {taken[path]}")
            taken[path] = "another output too"


def _numbers(name: str, given: Any) -> np.ndarray:
    """A flat list of finite numbers, from one or from a text with colons between them."""
    parts = given.replace(",", ".").split(":") if isinstance(given, str) else given
    try:
        numbers = np.array(parts, float)
    except (TypeError, ValueError):
        numbers = np.zeros(0)
    if numbers.ndim != 1 or not numbers.size or not np.isfinite(numbers).all():
        raise InputError(f"`{name}` must be numbers, with colons between them, not {given!r}")
    return numbers
