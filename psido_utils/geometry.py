"""Where the pixels, the views and the detector bins are."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from .errors import InputError, plain, require_count, require_positive


@dataclass(frozen=True)
class Fan:
    """A fan beam on a flat detector.

    Parameters
    ----------
    source_distance
        From the source to the rotation axis, in bins.
    detector_distance
        From the rotation axis to the detector, in bins.
    """

    source_distance: float
    detector_distance: float

    def __post_init__(self) -> None:
        require_positive("source_distance", self.source_distance)
        require_positive("detector_distance", self.detector_distance, or_zero=True)
        # JSON takes no numpy scalars.
        self.__dict__.update({name: plain(value) for name, value in vars(self).items()})

    @property
    def magnification(self) -> float:
        """How much larger a thing on the axis appears on the detector."""
        return 1 + self.detector_distance / self.source_distance


@dataclass(frozen=True, init=False, repr=False)
class Geometry:
    """A square image grid and the views of it. The default is the benchmark's.

    An image is ``[row, column]``, with x to the right, y up and the origin in its middle. A
    sinogram is ``[view, bin]``. View θ (degrees) integrates along ``x cos θ + y sin θ = s``, with
    ``s = 0`` at bin ``(bins - 1) / 2``. Lengths are in bins.

    Parameters
    ----------
    size
        The image's side, in pixels.
    angles
        The views, in degrees, in the order of the sinogram's rows.
    bins
        The number of detector bins. By default they cover the image's diagonal.
    pixel_size
        The width of a pixel, in bins.
    fan
        The fan beam, or ``None`` for a parallel beam.

    Examples
    --------
    >>> Geometry()
    Geometry(128×128 pixels of width 1, 120 views from 30° to 149°, 185 bins)
    >>> Geometry(64, angles=range(0, 180, 2)).sinogram_shape
    (90, 95)
    """

    size: int
    angles: tuple[float, ...]
    bins: int
    pixel_size: float
    fan: Fan | None

    def __init__(
        self,
        size: int = 128,
        angles: Iterable[float] = range(30, 150),
        bins: int | None = None,
        pixel_size: float = 1.0,
        fan: Fan | None = None,
    ) -> None:
        size = require_count("size", size, minimum=2)
        pixel_size = require_positive("pixel_size", pixel_size)
        try:
            degrees = tuple(float(angle) for angle in angles)
        except (TypeError, ValueError) as error:
            raise InputError("angles must be a flat list of numbers, in degrees") from error
        if not degrees or not np.isfinite(degrees).all():
            raise InputError("angles must hold at least one view, and only finite numbers")
        reach = size * pixel_size / math.sqrt(2)  # from the axis to a corner
        if fan is not None:
            if fan.source_distance <= reach:
                raise InputError("the fan's source lies inside the image; use a smaller grid")
            # The outermost ray is a tangent to the circle through the corners.
            reach *= fan.magnification / math.sqrt(1 - (reach / fan.source_distance) ** 2)
        if bins is None:
            bins = 2 * math.ceil(reach) + 3  # one on the axis, and a spare one at each end
        bins = require_count("bins", bins)
        # The class is frozen so that it can key a cache.
        self.__dict__.update(size=size, angles=degrees, bins=bins, pixel_size=pixel_size, fan=fan)

    def __repr__(self) -> str:
        return (
            f"Geometry({self.size}×{self.size} pixels of width {self.pixel_size:g}, "
            f"{len(self.angles)} views from {self.angles[0]:g}° to {self.angles[-1]:g}°, "
            f"{self.bins} bins{', fan beam' if self.fan else ''})"
        )

    @property
    def image_shape(self) -> tuple[int, int]:
        """``(rows, columns)``."""
        return self.size, self.size

    @property
    def sinogram_shape(self) -> tuple[int, int]:
        """``(views, bins)``."""
        return len(self.angles), self.bins

    @property
    def radians(self) -> np.ndarray:
        """The views in radians."""
        return np.deg2rad(self.angles)

    @property
    def half_width(self) -> float:
        """The distance from the origin to the image's edge, in bins."""
        return self.size * self.pixel_size / 2

    def to_dict(self) -> dict[str, Any]:
        """The fields as plain values, for JSON."""
        return asdict(self) | {"angles": list(self.angles)}

    @classmethod
    def from_dict(cls, fields: dict[str, Any]) -> Geometry:
        """The inverse of :meth:`to_dict`."""
        return cls(**{**fields, "fan": Fan(**fields["fan"]) if fields.get("fan") else None})


def centred_axis(count: int, spacing: float = 1.0) -> np.ndarray:
    """The increasing positions of ``count`` samples, symmetric about zero.

    Parameters
    ----------
    count
        The number of samples.
    spacing
        The distance between two neighbours, in any unit.

    Examples
    --------
    >>> centred_axis(4)
    array([-1.5, -0.5,  0.5,  1.5])
    """
    return (np.arange(count) - (count - 1) / 2) * spacing


def pixel_centres(size: int, spacing: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
    """The coordinates of the pixels, with x to the right and y up.

    Parameters
    ----------
    size
        The image's side, in pixels.
    spacing
        The width of a pixel, in any unit.

    Returns
    -------
    x, y : numpy.ndarray
        ``[1, size]`` and ``[size, 1]``, which broadcast to an image.
    """
    axis = centred_axis(size, spacing)
    return axis[None, :], -axis[:, None]
