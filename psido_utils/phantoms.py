"""Test objects, with sinograms that do not come from the projector that inverts them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import skimage

from .errors import InputError, require_count, require_positive
from .geometry import Geometry, centred_axis, pixel_centres
from .radon import Radon

NOISE_LEVEL = 0.015
"""The standard deviation of the benchmark's noise, over the clean sinogram's maximum."""
# Random objects stay within this distance of the middle, so that every view sees them whole.
FIELD_OF_VIEW = 0.95


@dataclass(frozen=True)
class Ellipse:
    """An ellipse in the square [-1, 1]².

    Inside, the value is ``value * (1 + slope · p)``, where ``p`` is the position in the ellipse's
    own unit disc.

    Parameters
    ----------
    x, y
        The centre.
    a, b
        The half-axes.
    angle
        From x to the half-axis ``a``, anticlockwise, in degrees.
    value
        The value at the centre.
    slope
        The relative change from the centre to the ends of ``a`` and of ``b``.
    """

    x: float
    y: float
    a: float
    b: float
    angle: float = 0.0
    value: float = 1.0
    slope: tuple[float, float] = (0.0, 0.0)

    def __post_init__(self) -> None:
        require_positive("the half-axis a", self.a)
        require_positive("the half-axis b", self.b)

    def sample(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The value at each of the points ``(x, y)``; zero outside the ellipse.

        Parameters
        ----------
        x, y
            Coordinates in [-1, 1], which broadcast together.
        """
        cos, sin = np.cos(np.deg2rad(self.angle)), np.sin(np.deg2rad(self.angle))
        p = ((x - self.x) * cos + (y - self.y) * sin) / self.a
        q = ((y - self.y) * cos - (x - self.x) * sin) / self.b
        inside = self.value * (1 + self.slope[0] * p + self.slope[1] * q)
        return np.where(p * p + q * q <= 1, inside, 0)

    def integrate(self, theta: np.ndarray, s: np.ndarray) -> np.ndarray:
        """The exact integral along each line ``x cos θ + y sin θ = s``, with θ in radians.

        The arguments broadcast together. The square reaches from ``s = -1`` to 1.
        """
        turned = theta - np.deg2rad(self.angle)
        normal_p, normal_q = self.a * np.cos(turned), self.b * np.sin(turned)
        support = np.hypot(normal_p, normal_q)
        t = (s - self.x * np.cos(theta) - self.y * np.sin(theta)) / support
        chord = np.sqrt(np.maximum(1 - t * t, 0)) * (2 * self.a * self.b / support)
        # A linear function's mean over a chord is its value at the midpoint.
        tilt = (self.slope[0] * normal_p + self.slope[1] * normal_q) / support
        return self.value * chord * (1 + tilt * t)


def _average_down(image: np.ndarray) -> np.ndarray:
    return (image[::2, ::2] + image[::2, 1::2] + image[1::2, ::2] + image[1::2, 1::2]) / 4


def ellipse_image(ellipses: Sequence[Ellipse], size: int = 128) -> np.ndarray:
    """Their sum on the square [-1, 1]², sampled at twice the resolution and averaged down.

    Parameters
    ----------
    ellipses
        The parts of the object. Where they overlap, they add.
    size
        The image's side, in pixels.

    Examples
    --------
    >>> round(float(ellipse_image([Ellipse(0, 0, 0.5, 0.5)]).mean()), 2)  # π / 16
    0.2
    """
    size = require_count("size", size)
    x, y = pixel_centres(2 * size, 1 / size)
    image = np.zeros((2 * size, 2 * size))
    for ellipse in ellipses:
        reach = max(ellipse.a, ellipse.b)
        rows, columns = abs(y[:, 0] - ellipse.y) <= reach, abs(x[0] - ellipse.x) <= reach
        image[np.ix_(rows, columns)] += ellipse.sample(x[:, columns], y[rows])
    return _average_down(image).astype(np.float32)


def ellipse_sinogram(ellipses: Sequence[Ellipse], geometry: Geometry) -> np.ndarray:
    """Their exact line integrals in bins, ``[view, bin]``, averaged over two lines in each bin.

    Parameters
    ----------
    ellipses
        The parts of the object. Where they overlap, they add.
    geometry
        The views. Its image covers the square [-1, 1]².
    """
    theta, s = geometry.radians[:, None], centred_axis(2 * geometry.bins, 0.5)[None, :]
    if fan := geometry.fan:  # each ray of the fan is a ray of some parallel view
        tilt = np.arctan(s / (fan.source_distance + fan.detector_distance))
        theta, s = theta - tilt, fan.source_distance * np.sin(tilt)
    total = np.zeros((len(geometry.angles), 2 * geometry.bins))
    for ellipse in ellipses:
        total += ellipse.integrate(theta, s / geometry.half_width)
    return ((total[:, ::2] + total[:, 1::2]) * geometry.half_width / 2).astype(np.float32)


def add_noise(
    sinogram: np.ndarray, level: float = NOISE_LEVEL, seed: int | np.random.Generator = 0
) -> np.ndarray:
    """Add Gaussian noise whose standard deviation is ``level`` times each sinogram's maximum.

    Parameters
    ----------
    sinogram
        ``[..., view, bin]``.
    level
        0.01 is 1% of the maximum.
    seed
        A seed, or a generator to draw from.
    """
    require_positive("the noise level", level, or_zero=True)
    sigma = level * sinogram.max(axis=(-2, -1), keepdims=True)
    noise = np.random.default_rng(seed).standard_normal(sinogram.shape)
    return (sinogram + sigma * noise).astype(np.float32)


def _point_in_disc(rng: np.random.Generator, radius: float) -> tuple[float, float]:
    distance, direction = radius * np.sqrt(rng.random()), rng.uniform(0, 2 * np.pi)
    return distance * np.cos(direction), distance * np.sin(direction)


def random_ellipses(seed: int | np.random.Generator) -> list[Ellipse]:
    """Draw 6 to 16 ellipses by the benchmark's law, before the image is scaled to maximum 1.

    Parameters
    ----------
    seed
        A seed, or a generator to draw from.
    """
    rng = np.random.default_rng(seed)
    ellipses = []
    for _ in range(rng.integers(6, 17)):
        a = rng.uniform(0.04, 0.30)
        b, angle = a * rng.uniform(0.2, 1), rng.uniform(0, 180)
        x, y = _point_in_disc(rng, FIELD_OF_VIEW - a)
        value, steepness, direction = rng.uniform([0.3, 0, 0], [1, 0.5, 2 * np.pi])
        slope = (steepness * np.cos(direction), steepness * np.sin(direction))
        ellipses.append(Ellipse(x, y, a, b, angle, value, slope))
    return ellipses


def random_disc(seed: int | np.random.Generator) -> list[Ellipse]:
    """Draw a large, nearly round body of value 1, and then up to 12 holes and inclusions in it."""
    rng = np.random.default_rng(seed)
    radius = rng.uniform(0.5, 0.93)
    short = radius * min(rng.uniform(0.7, 1.3), 1)  # half of the bodies are circles
    centre = _point_in_disc(rng, FIELD_OF_VIEW - radius)
    body = Ellipse(*centre, radius, short, rng.uniform(0, 180))
    most_parts, share_of_holes = 12, 0.7
    within_rim = 0.95 * short
    parts: list[Ellipse] = []
    for _ in range(rng.integers(4, 25)):
        a = short * rng.uniform(0.05, 0.4)
        x, y = np.add(_point_in_disc(rng, within_rim - a), centre)
        is_hole = rng.random() < share_of_holes
        value = -body.value if is_hole else rng.uniform(-0.8, 0.8)
        is_apart = all(np.hypot(x - part.x, y - part.y) > a + part.a for part in parts)
        if len(parts) < most_parts and is_apart:
            parts.append(Ellipse(x, y, a, a * rng.uniform(0.3, 1), rng.uniform(0, 180), value))
    return [body, *parts]


def random_polygons(seed: int | np.random.Generator, size: int = 128) -> np.ndarray:
    """Draw ``[size, size]`` pixels of 4 to 9 overlapping flat polygons, each of 3 to 6 corners."""
    rng = np.random.default_rng(seed)
    image = np.zeros((size, size))
    for _ in range(rng.integers(4, 10)):
        radius, corners = rng.uniform(0.1, 0.35), rng.integers(3, 7)
        # The corners lie on a circle, each moved a little from its even place.
        turns = (np.arange(corners) + rng.uniform(0, 0.6, corners)) / corners + rng.random()
        centre_x, centre_y = _point_in_disc(rng, FIELD_OF_VIEW - radius)
        x = centre_x + radius * np.cos(2 * np.pi * turns)
        y = centre_y + radius * np.sin(2 * np.pi * turns)
        rows, columns = (1 - y) * size / 2 - 0.5, (1 + x) * size / 2 - 0.5
        image[skimage.draw.polygon(rows, columns, image.shape)] += rng.uniform(0.3, 1)
    return image


def shepp_logan(size: int = 128) -> np.ndarray:
    """scikit-image's Shepp-Logan head as ``[size, size]``, from 0 to at most 1.

    Parameters
    ----------
    size
        The image's side, in pixels.
    """
    return skimage.transform.resize(
        skimage.data.shepp_logan_phantom(), (size, size), anti_aliasing=True
    )


def scan_fine_image(fine_image: np.ndarray, geometry: Geometry) -> tuple[np.ndarray, np.ndarray]:
    """The image, averaged down, and the clean sinogram of an object drawn at twice the size.

    Parameters
    ----------
    fine_image
        ``[2 * size, 2 * size]``.
    geometry
        The coarse grid and the views.
    """
    if fine_image.shape != (2 * geometry.size,) * 2:
        raise InputError(f"the object must be drawn at size {2 * geometry.size}")
    fine = replace(geometry, size=2 * geometry.size, pixel_size=geometry.pixel_size / 2)
    return _average_down(fine_image).astype(np.float32), Radon(fine)(fine_image)
