"""From a measured scan to an image, with a record of all that was assumed on the way."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from numpy.typing import ArrayLike
from scipy import ndimage
from tqdm.auto import tqdm

from . import methods, scans
from .backprojection import covered_arc, fbp
from .errors import InputError, require_count, require_positive
from .files import PathLike
from .geometry import Fan
from .planning import Plan, make_plan
from .radon import Radon

BATCH_PIXELS = 2**17
FAN_FORM = "SOURCE_TO_AXIS:SOURCE_TO_DETECTOR:BIN_WIDTH"
_RENAMED = {"center": "centre", "slice": "slice_index"}


@dataclass(frozen=True)
class Reconstruction:
    """An image or a stack, in attenuation per bin width. Printed, it lists what was ``assumed``."""

    image: np.ndarray
    method: str
    centre: float
    pixel_size: float
    assumed: dict[str, str]

    def __str__(self) -> str:
        return "\n".join(f"{topic:<8}{text}" for topic, text in self.assumed.items())


def _is_path(value: object) -> bool:
    return isinstance(value, str | os.PathLike)


def _degrees(scan: scans.Scan, angles: Any, unit: str | None) -> np.ndarray:
    if angles is not None:
        return scans.given_angles(angles, unit)
    if scan.angles is None:
        raise InputError(
            f"the scan, of shape {scan.data.shape}, holds no angles; give --angles "
            "START:STOP:STEP in degrees, or --angles FILE"
        )
    return scans.in_degrees(scan.angles, unit or scan.angle_unit)


def _peaks(radon: Radon, sinograms: np.ndarray) -> np.ndarray:
    """Roughly each image's maximum. FBP overshoots on short arcs, whose weights it inflates."""
    arc = covered_arc(radon.geometry.angles)
    smooth = ndimage.gaussian_filter(fbp(radon, sinograms), (0, 1, 1))
    peaks = abs(smooth).max(axis=(1, 2), keepdims=True)
    return peaks * ((arc.span + arc.step) / 180) ** 0.3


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
    progress: bool = False,
    **options: Any,
) -> Reconstruction:
    """Reconstruct a file or an array. The arguments are the options of ``psido reconstruct``.

    ``angles`` is a list, ``"START:STOP:STEP"`` or a file. ``method`` defaults to the shipped
    network where it fits, else ``tv``. ``lam`` and ``iterations`` go to a classical method, which
    sees an image of maximum about 1. With ``out``, a stack is written as it is computed, and the
    result's image is a read-only map of that file.

    >>> from psido_utils import Geometry, phantoms
    >>> disc = [phantoms.Ellipse(0, 0, 0.8, 0.8, value=3)]
    >>> sinogram = phantoms.ellipse_sinogram(disc, Geometry(32, range(180)))
    >>> result = reconstruct(sinogram, "0:180:1", method="fbp")
    >>> result.image.shape, round(float(result.image[16, 16]), 1), result.centre
    ((32, 32), 3.0, 24.0)
    """
    method = method or (methods.method_of(weights) if weights else None)
    if method is not None and method not in methods.METHODS:
        raise InputError(f"unknown method {method!r}: choose from {', '.join(methods.METHODS)}")
    if weights and method in methods.CLASSICAL:
        raise InputError(f"{method} takes no weights")
    for option in options.keys() & _RENAMED.keys():
        raise InputError(f"in Python, {option} is called {_RENAMED[option]}")
    if isinstance(keep, str):
        start, stop = scans.parse_numbers(keep, "START:STOP")
        keep = start, stop
    if isinstance(fan, str):
        fan = scans.flat_fan(*scans.parse_numbers(fan, FAN_FORM))
    if not isinstance(fan, Fan | None):
        raise InputError(f"fan must be a Fan or the text {FAN_FORM}, not {fan!r}")
    if options and method not in ("ista", "fista", "tv"):
        raise InputError(f"{next(iter(options))} needs --method ista, fista or tv")
    if size is not None:
        require_count("the size", size, minimum=2)
    if pixel_size is not None:
        require_positive("the pixel size", pixel_size)
    inputs: list[Any] = [name for name in (scan, angles, flat, dark) if _is_path(name)]
    if out is not None and any(Path(out).resolve() == Path(name).resolve() for name in inputs):
        raise InputError(f"cannot write {out}: it is an input")

    with ExitStack() as files:
        write = files.enter_context(scans.image_writer(out)) if out is not None else None
        stored = _open(scan, files, variable)
        stored = replace(
            stored,
            layout="bin,view" if layout == "skimage" else layout or stored.layout,
            flat=stored.flat if flat is None else _open(flat, files).data,
            dark=stored.dark if dark is None else _open(dark, files).data,
            fan=fan or stored.fan,
        )
        degrees = _degrees(stored, angles, angle_unit)
        # A fan's views are kept after rebinning, so all of them are needed.
        used = scans.select_views(degrees, *keep) if keep and not stored.fan else slice(None)
        sinograms = scans.Sinograms(stored, len(degrees), values, slice_index, used)
        plan, method, assumed = make_plan(
            sinograms, degrees[used], method, weights, keep, centre, size, pixel_size,
            is_skimage=layout == "skimage", progress=progress,
        )  # fmt: skip
        magnification = stored.fan.magnification if stored.fan else 1
        images = (
            (image * magnification).astype(np.float32)
            for image in _solve(sinograms, plan, method, weights, options, assumed, progress)
        )
        shape = (len(sinograms.slices),) * sinograms.is_stack + (plan.size, plan.size)
        if write and len(sinograms.slices) > 1:
            write(images, shape)
        else:
            image = np.fromiter(images, np.dtype((np.float32, shape[-2:]))).reshape(shape)
            if write:
                write(iter(image.reshape(-1, *shape[-2:])), shape)
    if out and len(sinograms.slices) > 1:
        is_npy = Path(out).suffix.lower() == ".npy"
        image = np.load(out, mmap_mode="r") if is_npy else tifffile.memmap(out, mode="r")
    return Reconstruction(image, method, plan.centre, plan.pixel / magnification, assumed)


def _open(source: Any, files: ExitStack, variable: str | None = None) -> scans.Scan:
    if isinstance(source, scans.Scan):
        return source
    if _is_path(source):
        return files.enter_context(scans.read_scan(source, variable))
    if (array := np.asarray(source)).dtype.kind not in "biuf":
        raise InputError(f"a scan must hold real numbers, not {array.dtype}")
    return scans.Scan(array)


def _solve(
    sinograms: scans.Sinograms,
    plan: Plan,
    method: str,
    weights: PathLike | None,
    options: dict[str, Any],
    assumed: dict[str, str],
    progress: bool,
) -> Iterator[np.ndarray]:
    """Yield the images. Methods are tuned for a maximum of 1, so each slice is scaled and back."""
    solve = methods.reconstructor(method, plan.geometry, weights, **options)
    radon, scales = Radon(plan.geometry), []
    shown = progress and len(sinograms.slices) > 1
    stream = map(plan.data, tqdm(sinograms, method, len(sinograms.slices), disable=not shown))
    while batch := list(islice(stream, max(BATCH_PIXELS // plan.geometry.size**2, 1))):
        data = np.stack(batch)
        peaks = abs(data).max(axis=(1, 2), keepdims=True)  # first into the range of float32
        data = (data / np.where(peaks, peaks, 1)).astype(np.float32)
        if method != "fbp":
            factors = _peaks(radon, data)
            data, peaks = data / np.where(factors, factors, 1), peaks * factors
            scales += list(peaks.flat)
        yield from map(plan.image, solve(data) * peaks)
    if scales:
        low, high = f"{min(scales):.3g}", f"{max(scales):.3g}"
        divisor = low if low == high else f"{low} to {high}"
        assumed["scale"] += f"; divided by {divisor} for {method}, and multiplied back"
