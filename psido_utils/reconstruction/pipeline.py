"""From a measured scan to an image, with a record of all that was assumed on the way."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from tqdm.auto import tqdm

from .. import methods, scans
from ..errors import InputError, plain, require_count, require_positive
from ..files import PathLike, replacing
from ..geometry import Fan
from ..scans.io.axes import LIBRARY_AXES
from ..weights import SHIPPED
from . import planning
from .planning.calibration import fit_scan_hardening
from .planning.frames import default_angles
from .slices import SliceSolver

BATCH_PIXELS = 2**19
FAN_FORM = "SOURCE_TO_AXIS:SOURCE_TO_DETECTOR:BIN_WIDTH"
TRUST_LINE = "the map is large where the image is a guess; it ranks errors, and is no error bar"
_RENAMED = {"center": "centre", "slice": "slice_index"}


@dataclass(frozen=True)
class Reconstruction:
    """An image or a stack. Printed, it lists what was ``assumed``.

    Attributes
    ----------
    image
        ``[row, column]`` or ``[slice, row, column]``, float32, in attenuation per bin width.
    method
        The name of the method that made it.
    centre
        The bin of the rotation axis, counted from 0.
    pixel_size
        The width of a pixel, in bins.
    assumed
        One line for each topic.
    diagnosis
        How well the scan obeys the laws of a sinogram.
    hardening
        The coefficients that corrected beam hardening, if any did.
    trust
        The map of where the image is a guess, if it was asked for.
    """

    image: np.ndarray
    method: str
    centre: float
    pixel_size: float
    assumed: dict[str, str]
    diagnosis: scans.Diagnosis | None = None
    hardening: np.ndarray | None = None
    trust: np.ndarray | None = None

    def __str__(self) -> str:
        return "\n".join(f"{topic:<8}{text}" for topic, text in self.assumed.items())


def reconstruct(
    scan: PathLike | ArrayLike | scans.Scan,
    angles: PathLike | ArrayLike | None = None,
    *,
    method: str | None = None,
    weights: PathLike | None = None,
    out: PathLike | None = None,
    keep: tuple[float, float] | str | None = None,
    centre: float | None = None,
    slice_index: int | None = None,
    size: int | None = None,
    pixel_size: float | None = None,
    layout: str | None = None,
    variable: str | None = None,
    angle_unit: str | None = None,
    values: str | None = None,
    flat: PathLike | ArrayLike | None = None,
    dark: PathLike | ArrayLike | None = None,
    fan: Fan | str | None = None,
    remove_stripes: bool = False,
    hardening: ArrayLike | str | None = None,
    report: PathLike | None = None,
    trust: PathLike | None = None,
    progress: bool = False,
    **options: Any,
) -> Reconstruction:
    """Reconstruct a file or an array. The arguments are the options of ``psido reconstruct``.

    Parameters
    ----------
    scan
        A file, a folder, a :class:`.Scan`, or an array: a sinogram or a stack of them.
    angles
        The views in degrees, as a list, ``"START:STOP:STEP"`` or a file; by default the scan's.
    method, weights
        A method's name, and a network's weights. The default is ``"psidonet-a"`` within its
        range, and ``"tv"`` outside it.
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
        The image's side in pixels, and a pixel's width in bins. By default they fit the object.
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
    remove_stripes
        Whether to even out the detector's bins, against rings in the image.
    hardening
        For an object of one material: ``"auto"`` to fit and correct beam hardening, or the
        coefficients of an earlier fit. The image is then 1 in the material.
    report
        A ``.png`` file for a sheet with the sinogram, the checks, the image and its residual.
    trust
        A file for the map of :func:`.trust_map`, which is large where the image is a guess. It has
        the image's grid and units, and costs nine more reconstructions.
    progress
        Whether to show progress bars for a stack.
    **options
        ``lam`` and ``iterations`` for a classical method, which sees an image of maximum about 1;
        ``upper``, a bound on TV's image in the image's own units; ``engine`` for a network.

    Returns
    -------
    Reconstruction
        The image, and all that was assumed.

    Examples
    --------
    >>> from psido_utils import Geometry, phantoms
    >>> disc = [phantoms.Ellipse(0, 0, 0.8, 0.8, value=3)]
    >>> sinogram = phantoms.ellipse_sinogram(disc, Geometry(32, range(180)))
    >>> result = reconstruct(sinogram, "0:180:1", method="fbp")
    >>> result.image.shape, round(float(result.image[16, 16]), 1), result.centre
    ((32, 32), 3.0, 24.0)
    """
    request = _request(method, weights, keep, centre, size, pixel_size)
    options = _method_options(request.method, options)
    fan = _fan(fan)
    is_fitted = isinstance(hardening, str) and hardening == "auto"
    coefficients = None if is_fitted else _coefficients(hardening)
    if hardening is not None and request.weights and methods.assumed_object(request.weights):
        raise InputError("these `weights` correct beam hardening themselves; leave out `hardening`")
    if report is not None and Path(report).suffix.lower() != ".png":
        raise InputError(f"cannot write {report}: the extension of `report` must be .png")
    outputs = [path for path in (out, report, trust) if path is not None]
    _refuse_overwriting(outputs, [scan, angles, flat, dark, request.weights])

    with ExitStack() as files:
        write = files.enter_context(scans.image_writer(out)) if out is not None else None
        write_trust = files.enter_context(scans.image_writer(trust)) if trust is not None else None
        sheet = files.enter_context(replacing(report)) if report is not None else None
        stored, library = _described(_open(scan, files, variable), layout, flat, dark, fan, files)
        _refuse_overwriting(outputs, list(stored.sources))
        degrees, angle_source = _degrees(stored, library, angles, angle_unit)
        sinograms = scans.Sinograms(
            stored,
            len(degrees),
            values,
            slice_index,
            angles=degrees,
            remove_stripes=remove_stripes,
            hardening=coefficients,
        )

        request = replace(request, library=library)
        survey = planning.look_at(sinograms, degrees, request, progress)
        plan, method, assumed = planning.plan_for(survey, request)
        if is_fitted:
            sinograms.hardening = coefficients = fit_scan_hardening(survey, plan.unit)
        solver = SliceSolver(plan, method, request.weights, options, sinograms.heaviest)
        leading = (len(sinograms.slices),) if sinograms.is_stack else ()
        shape = (*leading, plan.size, plan.size)
        images = _in_batches(solver, sinograms, plan, method, progress)
        image = _collect(images, shape, write, _voxel_size(stored, plan))
        doubt = None
        if write_trust:
            maps = _in_batches(solver.trust, sinograms, plan, "trust", progress)
            doubt = _collect(maps, shape, write_trust, _voxel_size(stored, plan))
            assumed["trust"] = TRUST_LINE

        assumed = _with_sources(assumed, stored, angle_source)
        if coefficients is not None:
            assumed["scale"] = _hardening_line(coefficients, is_fitted)
        solver.add_to(assumed)
        if sheet:
            from .sheet import draw_sheet

            draw_sheet(survey, solver, assumed).savefig(sheet)
    if image is None:
        image = scans.map_images(outputs[0])
    if trust is not None and doubt is None:
        doubt = scans.map_images(trust)
    pixel = plan.pixel / plan.unit
    return Reconstruction(
        image, method, plan.centre, pixel, assumed, survey.diagnosis, coefficients, doubt
    )


def _request(
    method: str | None,
    weights: PathLike | None,
    keep: tuple[float, float] | str | None,
    centre: float | None,
    size: int | None,
    pixel_size: float | None,
) -> planning.Request:
    """Check the arguments that the planner takes, and turn them into Python's own numbers."""
    if weights and not Path(weights).exists() and (SHIPPED / f"{weights}.npz").is_file():
        weights = SHIPPED / f"{weights}.npz"
    if weights and not method:
        method = methods.method_of(weights)
    if method is not None and method not in methods.METHODS:
        raise InputError(f"unknown method {method!r}: choose from {', '.join(methods.METHODS)}")
    if weights and method in methods.CLASSICAL:
        raise InputError(f"{method} takes no `weights`")
    if keep is not None:
        ends = _numbers("keep", keep)
        if len(ends) != 2:
            raise InputError(f"`keep` must have the form START:STOP, not {keep!r}")
        keep = float(ends[0]), float(ends[1])
    if not isinstance(centre := plain(centre), int | float | None):
        raise InputError(f"`centre` must be a number of bins, not {centre!r}")
    if size is not None:
        size = require_count("`size`", size, minimum=2)
    if pixel_size is not None:
        pixel_size = require_positive("the pixel size", pixel_size)
    return planning.Request(method, weights, keep, centre, size, pixel_size)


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


def _coefficients(hardening: Any) -> np.ndarray | None:
    if hardening is None:
        return None
    coefficients = _numbers("hardening", hardening)
    if coefficients[0] <= 0:
        raise InputError("the first coefficient of `hardening` must be positive")
    return coefficients


def _method_options(method: str | None, options: dict[str, Any]) -> dict[str, Any]:
    """Those of the options that are given, if the method takes them."""
    takers = {
        "lam": ("ista", "fista", "tv"),
        "iterations": ("ista", "fista", "tv"),
        "upper": ("tv",),
        "engine": (None, *methods.NETWORKS),
    }
    given = {name: plain(value) for name, value in options.items() if value is not None}
    for name in given:
        if name in _RENAMED:
            raise InputError(f"in Python, {name} is called {_RENAMED[name]}")
        if name not in takers:
            raise InputError(f"there is no option {name}")
        if method not in takers[name]:
            needed = " or ".join(f"`method='{taker}'`" for taker in takers[name])
            raise InputError(f"`{name}` needs {'a network' if name == 'engine' else needed}")
    if "upper" in given:
        require_positive("`upper`", given["upper"])
    return given


def _fan(fan: Any) -> Fan | None:
    if isinstance(fan, str):
        return scans.flat_fan(*scans.parse_numbers(fan, FAN_FORM))
    if not isinstance(fan, Fan | None):
        raise InputError(f"`fan` must be a Fan or the text {FAN_FORM}, not {fan!r}")
    return fan


def _is_path(value: object) -> bool:
    return isinstance(value, str | os.PathLike)


def _refuse_overwriting(outputs: list[PathLike], inputs: list[Any]) -> None:
    taken = {Path(name).resolve(): "an input" for name in inputs if _is_path(name)}
    for output in outputs:
        path = Path(output).resolve()
        if path in taken:
            raise InputError(f"cannot write {output}: it is {taken[path]}")
        taken[path] = "another output too"


def _open(source: Any, files: ExitStack, variable: str | None = None) -> scans.Scan:
    if isinstance(source, scans.Scan):
        return source
    if _is_path(source):
        return files.enter_context(scans.read_scan(source, variable))
    if (array := np.asarray(source)).dtype.kind not in "biuf":
        raise InputError(f"a scan must hold real numbers, not {array.dtype}")
    return scans.Scan(array)


def _described(
    stored: scans.Scan, layout: str | None, flat: Any, dark: Any, fan: Fan | None, files: ExitStack
) -> tuple[scans.Scan, str | None]:
    """The scan with what the user says about it, and the library that it comes from, if any."""
    layout = layout or stored.layout
    library = layout if layout in LIBRARY_AXES else None
    if library and library != "skimage" and (fan or stored.fan):
        raise InputError(f"`layout='{library}'` is for a parallel beam; name the axes for a fan")
    described = replace(
        stored,
        layout=LIBRARY_AXES[library] if library else layout,
        flat=stored.flat if flat is None else _open(flat, files).data,
        dark=stored.dark if dark is None else _open(dark, files).data,
        fan=fan or stored.fan,
    )
    return described, library


def _degrees(
    scan: scans.Scan, library: str | None, angles: Any, unit: str | None
) -> tuple[np.ndarray, str | None]:
    """The views; and where they come from, unless that is the user or the scan's own file."""
    if angles is not None:
        return scans.given_angles(angles, unit), None
    if scan.angles is not None:
        return scans.in_degrees(scan.angles, unit or scan.angle_unit), scan.angle_source
    if library and len(scan.data.shape) == 2:
        views = scan.data.shape[LIBRARY_AXES[library].split(",").index("view")]
        if (usual := default_angles(library, views)) is not None:
            return usual, f"assumed: the default of {library}"
    raise InputError(
        f"the scan, of shape {scan.data.shape}, holds no angles; give `angles=START:STOP:STEP` in "
        "degrees, or `angles=FILE`"
    )


def _in_batches(
    function: Callable[[list[np.ndarray]], list[np.ndarray]],
    sinograms: scans.Sinograms,
    plan: planning.Plan,
    label: str,
    progress: bool,
) -> Iterator[np.ndarray]:
    count = len(sinograms.slices)
    stream = iter(tqdm(sinograms, label, count, disable=not progress or count == 1))
    while batch := list(islice(stream, max(BATCH_PIXELS // plan.geometry.size**2, 1))):
        yield from function(batch)


def _collect(
    images: Iterator[np.ndarray], shape: tuple[int, ...], write: Any, voxel_size: Any
) -> np.ndarray | None:
    """The images as one array; or ``None`` if they are a stack that went straight to a file."""
    if write and len(shape) == 3 and shape[0] > 1:
        write(images, shape, voxel_size)
        return None
    image = np.fromiter(images, np.dtype((np.float32, shape[-2:]))).reshape(shape)
    if write:
        write(iter(image.reshape(-1, *shape[-2:])), shape, voxel_size)
    return image


def _voxel_size(scan: scans.Scan, plan: planning.Plan) -> tuple[float, float, float] | None:
    if not scan.bin_width:
        return None
    pixel = scan.bin_width * plan.pixel / plan.unit
    return scan.bin_width, pixel, pixel


def _with_sources(assumed: dict[str, str], scan: scans.Scan, angles: str | None) -> dict[str, str]:
    """The report, with what was assumed in reading the files."""
    lines = {"file": "; ".join(scan.notes), **assumed} if scan.notes else dict(assumed)
    if angles:
        lines["views"] += f" ({angles})"
    return lines


def _hardening_line(coefficients: np.ndarray, is_fitted: bool) -> str:
    source = "fitted" if is_fitted else "as given"
    numbers = ":".join(f"{value:.5g}" for value in coefficients)
    return f"1 in the material, after correcting beam hardening by {numbers} ({source})"
