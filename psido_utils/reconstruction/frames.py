"""Where other libraries put the axis and the pixels, so that their images come back in place."""

import math
from dataclasses import dataclass

import numpy as np

NAMES = {"skimage": "scikit-image", "matlab": "MATLAB", "odl": "ODL"}


@dataclass(frozen=True)
class Frame:
    """What a library's conventions fix. ``None`` leaves a choice to the planner.

    Attributes
    ----------
    centre
        The bin of the rotation axis.
    size
        The side of the image, in pixels.
    pixel
        The width of a pixel, in the library's ``unit``.
    unit
        The library's unit of length, in bins.
    """

    centre: float | None = None
    size: int | None = None
    pixel: float | None = None
    unit: float = 1.0


def library_frame(
    library: str | None, views: int, bins: int, size: int | None, pixel: float | None
) -> Frame:
    """Complete the user's ``size`` and ``pixel`` by the conventions of a library, if any."""
    if library == "skimage":
        return Frame(bins // 2, size, pixel)
    if library == "matlab":
        if size is None and pixel is None:
            size = _matlab_size(bins)
        if pixel is None and size is not None and size >= _matlab_size(bins) - 2:
            pixel = 1
        return Frame((bins - 1) // 2, size, pixel)
    if library == "odl":
        # ODL's detector is exactly as long as the image's diagonal.
        pixel = pixel or 1
        cells = size * pixel if size else _odl_size(views, bins)
        size = size or max(round(cells / pixel), 2)
        return Frame((bins - 1) / 2, size, pixel, unit=bins / (math.sqrt(2) * cells))
    return Frame(None, size, pixel)


def default_angles(library: str | None, views: int) -> np.ndarray | None:
    """The views, in degrees, that a library takes when it is given none."""
    if library == "odl":
        return (np.arange(views) + 0.5) * 180 / views
    if library in ("matlab", "skimage") and views == 180:
        return np.arange(180.0)
    return None


def _matlab_size(bins: int) -> int:
    """The largest even image to which ``radon`` gives at most this many bins."""
    return 2 * max(math.floor((bins - 3) / (2 * math.sqrt(2))), 1)


def _odl_size(views: int, bins: int) -> int:
    """The image for which ``parallel_beam_geometry`` chooses this sinogram, or the nearest."""

    def mismatch(size: int) -> tuple[int, bool, bool]:
        radius = size / math.sqrt(2)
        off_by = abs(2 * math.ceil(radius) + 1 - bins)
        return off_by, math.ceil(math.pi * radius) != views, size % 2 == 1

    return min(range(2, bins + 1), key=mismatch)


def looks_like_skimage(
    bins: int, is_transposed: bool, centre: float, size: int, pixel: float
) -> bool:
    """Whether a parallel-beam sinogram has a shape and an axis that only scikit-image gives."""
    is_its_size = bins in (size, math.ceil(math.sqrt(2) * size))  # with `circle` on, or off
    stands_out = is_transposed or bins % 2 == 0
    return stands_out and (centre, pixel) == (bins // 2, 1) and is_its_size


def image_origin(library: str | None, size: int, pixel: float) -> tuple[float, float]:
    """The image's middle, in bins from the axis. Two libraries turn about a pixel's centre."""
    if size % 2 == 0 and library == "skimage":  # about pixel size // 2
        return -pixel / 2, pixel / 2
    if size % 2 == 0 and library == "matlab":  # about pixel size // 2 - 1
        return pixel / 2, -pixel / 2
    return 0, 0
