"""The choices that fit a scan to a method: the centre, the views, the frame and the grid."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from . import methods, scans
from .backprojection import covered_arc
from .errors import InputError
from .files import PathLike
from .geometry import Fan, Geometry

MAX_SIZE = 8192


def _centre(
    sinogram: np.ndarray, angles: np.ndarray, fan: Fan | None, given: float | None, usual: float
) -> tuple[float, str]:
    """The axis's bin, and how we know. A ``usual`` place stands unless the data contradict it."""
    bins = sinogram.shape[1]
    if given is not None:
        if not 1 <= given <= bins - 2:
            raise InputError(f"the centre must lie from bin 1 to {bins - 2}, not at {given}")
        return given, "as given"
    found, error = scans.find_centre(sinogram, angles, fan)
    fitting = [c for c in (usual, (bins - 1) / 2, bins // 2) if abs(found - c) < 3.5 * error + 0.1]
    if not fitting and not 1 <= found <= bins - 2:
        raise InputError("no rotation centre fits the views; check --angles, or give --center")
    centre = fitting[0] if fitting else found
    if math.isinf(error) and not sinogram.any():
        return centre, "the middle"
    evidence = "do not fix it" if math.isinf(error) else f"give {found:.1f} ± {error:.1f}"
    # On a short arc a bias in the data looks like a shift, and the error does not show it.
    is_short = not fitting and covered_arc(angles).span < 58
    if error > 1 or is_short:
        doubt = evidence + " on too short an arc" * is_short
        warnings.warn(
            f"the rotation centre is taken at bin {centre:.1f}, but the views {doubt}; check "
            "--angles, and give --center if you know it",
            stacklevel=3,
        )
    return centre, f"{'the middle' if fitting else 'found'}; the views {evidence}"


def _parallel_views(
    angles: np.ndarray, fan: Fan, envelope: np.ndarray, centre: float
) -> np.ndarray:
    first, last = scans.shadow(envelope)
    return scans.complete_views(angles, fan, max(centre - first.min(), last.max() - centre))


def _refusal(method: str, trained: Geometry, views: np.ndarray, size: int | None) -> str:
    """Why a network does not fit, and what would work."""
    arc, known = covered_arc(views), covered_arc(trained.angles)
    message = (
        f"{method} was trained for {len(trained.angles)} parallel views over {known.span:.4g}° at "
        f"size {trained.size}, not {len(views)} over {arc.span:.4g}° at size "
        f"{size or trained.size}; use --method tv"
    )
    first = round(covered_arc(views, 360).start, 4)
    last = first + known.span + known.step
    kept = views[(views - first + 1e-4) % 360 < last - first]
    if size in (None, trained.size) and scans.fit_arc(kept, trained.angles) is not None:
        message += f", or --keep {first:g}:{last:g}"
    step = arc.span / max(round(arc.span / max(arc.step, 1)), 1)
    angles = f"{arc.start:.6g}:{arc.start + arc.span + step / 2:.6g}:{step:.6g}"
    if scans.fit_arc(views, scans.parse_angles(angles)) is None:
        return message
    size = 8 * math.ceil((size or trained.size) / 8)
    return (
        f"{message}, or run `psido train --method {method} --preset cpu --out my-run --angles "
        f"{angles} --size {size}` and pass --weights my-run --size {size}"
    )


def _width(outline: np.ndarray, turn: float) -> float:
    """The side of the square that holds the object, both in the user's frame and a turned one."""
    points = np.append(outline, outline * np.exp(-1j * np.deg2rad(turn)))
    return 2 * max(abs(points.real).max(), abs(points.imag).max(), 2)


def _network(
    method: str | None,
    weights: PathLike | None,
    views: np.ndarray,
    size: int | None,
    pixel: float | None,
    outline: np.ndarray | None,
) -> tuple[str, Geometry | None, float]:
    """The method; and for a network, its geometry and the turn that fits it to the views."""
    if method in methods.CLASSICAL:
        return str(method), None, 0
    name = method or methods.DEFAULT_NETWORK
    trained = methods.trained_geometry(name, weights)
    if outline is None or len(views) < 2:
        problem = f"{name} needs the object's whole shadow in parallel views; use --method tv"
    elif (turn := scans.fit_arc(views, trained.angles)) is None or size not in (None, trained.size):
        problem = _refusal(name, trained, views, size)
    elif pixel and _width(outline, turn) > 1.15 * trained.size * pixel:
        problem = (
            f"{name} needs the whole object on its grid; raise --pixel-size or use --method tv"
        )
    else:
        return name, trained, turn
    if method:
        raise InputError(problem)
    return "tv", None, 0


def _simulated_bins(size: int) -> tuple[int, int, int]:
    """The detectors of scikit-image, with ``circle`` on and off, and ours, for unit pixels."""
    return size, math.ceil(math.sqrt(2) * size), Geometry(size).bins


def _least_width(envelope: np.ndarray, angles: np.ndarray, centre: float) -> float:
    """The side of the smallest square about the axis whose shadows cover the object's."""
    first, last = scans.shadow(envelope)
    radians = np.deg2rad(angles)
    reach = np.maximum(centre - first, last - centre)
    return float(np.max(2 * reach / (abs(np.cos(radians)) + abs(np.sin(radians)))))


def _grid(
    size: int | None, pixel: float | None, width: float, least: float, bins: int, most: int
) -> tuple[int, float]:
    """Complete a grid for an object from ``least`` to ``width`` wide, in about ``most`` pixels."""
    if size is None:
        pixel = pixel or math.ceil(width / most)
        return 8 * math.ceil((width / pixel + 2) / 8), pixel
    if pixel is None:
        is_simulated = bins in _simulated_bins(size) and least < 1.1 * size
        pixel = math.ceil(8 * 1.03 * width / size) / 8
        return size, 1 if is_simulated or 0.5 < pixel < 1 else pixel
    return size, pixel


def _turned(image: np.ndarray, turn: float) -> np.ndarray:
    if turn % 90 == 0:
        return np.rot90(image, round(turn / 90))
    return ndimage.rotate(image, turn, reshape=False, mode="grid-constant")


@dataclass(frozen=True)
class Plan:
    """How a prepared sinogram becomes an image. Lengths are in bins, as seen at the axis.

    Attributes:
        geometry: What the method sees, with one bin for each pixel.
        angles: Those of the scan's views that are used.
        views: The same, or the parallel views that they are rebinned to.
        rebinned: The fan beam, if it is rebinned.
        centre: The bin of the rotation axis.
        size: The side of the image, in pixels.
        pixel: The width of a pixel.
        origin: The middle of the image, seen from the axis.
        turn: The degrees by which the method's frame is turned.
    """

    geometry: Geometry
    angles: np.ndarray
    views: np.ndarray
    rebinned: Fan | None
    centre: float
    size: int
    pixel: float
    origin: complex
    turn: float

    def data(self, sinogram: np.ndarray) -> np.ndarray:
        centre = self.centre
        if self.rebinned:
            sinogram = scans.fan_to_parallel(
                sinogram, self.angles, self.rebinned, self.views, centre
            )
            centre = (sinogram.shape[1] - 1) / 2
        # An odd margin is cropped unevenly, which the grid's position makes up for.
        origin = self.origin + (self.geometry.size - self.size) % 2 * self.pixel * (1 - 1j) / 2
        centres = centre + (origin * np.exp(-1j * np.deg2rad(self.views))).real
        width = self.pixel / self.geometry.pixel_size
        sinogram = scans.resample_detector(sinogram, centres, width, self.geometry.bins) / width
        targets = np.add(self.geometry.angles, self.turn)
        if np.array_equal(targets, self.views):
            return sinogram
        return scans.resample_views(sinogram, self.views, targets)

    def image(self, solved: np.ndarray) -> np.ndarray:
        inner = slice(margin := (self.geometry.size - self.size) // 2, margin + self.size)
        return _turned(solved, self.turn)[inner, inner]


def _working_geometry(
    method: str, views: np.ndarray, fan: Fan | None, size: int, width: float, detector: float | None
) -> Geometry:
    """A classical method's geometry. Lengths are in pixels; air surrounds a ``None`` detector."""
    if method != "fbp":
        # An iterative method must explain all of the data, so its grid holds the whole object.
        size += 2 * max(math.ceil((width - size) / 2), 0) * (width > 1.03 * size)
    if method in ("ista", "fista"):
        if fan and size % 2:
            raise InputError(f"{method} needs an even --size for a fan beam")
        size += -size % 8  # for three levels of wavelets
    if size > MAX_SIZE:
        raise InputError(
            f"the grid needs {size} pixels a side, over {MAX_SIZE}; raise --pixel-size"
        )
    return Geometry(size, views, max(int(detector), 1) if detector else None, fan=fan)


def make_plan(
    sinograms: scans.Sinograms,
    angles: np.ndarray,
    method: str | None,
    weights: PathLike | None,
    keep: tuple[float, float] | None,
    centre: float | None,
    size: int | None,
    pixel: float | None,
    *,
    is_skimage: bool,
    progress: bool,
) -> tuple[Plan, str, dict[str, str]]:
    """Look at the whole scan once, and settle the centre, the method, the views and the grid."""
    fan, bins = sinograms.scan.fan, sinograms.bins
    if method and not fan:  # refuse what we can before reading a long stack
        _network(method, weights, angles, size, pixel, outline=np.zeros(1))
    mean, envelope = sinograms.survey(progress)
    if cut := scans.is_truncated(mean):
        warnings.warn(
            "the shadow does not fall to zero at the detector's ends, so the image is unreliable: "
            "the object is too wide, or --layout or --values is wrong",
            stacklevel=3,
        )
    elif scans.is_truncated(envelope):
        warnings.warn("in some slices the object is too wide for the detector", stacklevel=3)
    is_transposed = sinograms.axes[-2:] == ["bin", "view"]
    usual = bins // 2 if is_transposed else (bins - 1) / 2
    if is_skimage and centre is None:
        centre = usual
    centre, how = _centre(mean, angles, fan, centre, usual)
    if fan:  # from here on, lengths are in bins as seen at the axis
        pixel = pixel and pixel * fan.magnification
        fan = Fan(fan.source_distance + fan.detector_distance, 0)

    views = _parallel_views(angles, fan, envelope, centre) if fan else angles
    views = views[scans.select_views(views, *keep)] if keep else views
    outline = scans.object_outline(envelope, angles, centre, fan)
    method, trained, turn = _network(method, weights, views, size, pixel, None if cut else outline)
    rebinned = fan if trained or keep else None
    views, beam = (angles, fan) if fan and not rebinned else (views, None)

    width = _width(outline, turn)
    most = MAX_SIZE if method == "fbp" else 128 if beam else 256
    # A short arc leaves a long outline, which must not shrink a simulated image.
    least = width if trained or fan else min(width, _least_width(envelope, angles, centre))
    size, pixel = _grid(trained.size if trained else size, pixel, width, least, bins, most)
    if trained:
        geometry = trained
    else:
        detector = 2 * min(centre + 0.5, bins - 0.5 - centre) / pixel if cut else None
        beam = beam and Fan(beam.source_distance / pixel, 0)
        width *= (1.4 if cut else 1) / pixel
        geometry = _working_geometry(method, views, beam, size, width, detector)

    # scikit-image turns about pixel size // 2, which is not the middle of an even grid.
    is_skimage |= (
        (is_transposed or bins % 2 == 0)
        and (centre, pixel, fan) == (bins // 2, 1, None)
        and bins in _simulated_bins(size)[:2]
    )
    origin = pixel * (1j - 1) / 2 if is_skimage and size % 2 == 0 and not fan else 0
    arc = covered_arc(views, 360)
    first = views.min() if np.ptp(views) < arc.span + 1e-3 else arc.start
    source = ", rebinned from a fan" if rebinned else ""
    assumed = {
        "scan": f"{sinograms}",
        "views": f"{len(views)} {'fan' if beam else 'parallel'}-beam views from "
        f"{first:.5g}° to {first + arc.span:.5g}°{source}",
        "centre": f"bin {centre:.1f} of 0 to {bins - 1} ({how})",
        "grid": f"{size}×{size} pixels, each {pixel:g} bin{'s' * (pixel != 1)} wide"
        + (f", with the axis on pixel {size // 2} as in scikit-image" if origin else ""),
        "scale": "attenuation per bin width" + (" at the axis" if fan else ""),
        "method": method + (f", in a frame turned by {turn:.4g}°" if turn else ""),
    }
    return (
        Plan(geometry, angles, views, rebinned, centre, size, pixel, origin, turn),
        method,
        assumed,
    )
