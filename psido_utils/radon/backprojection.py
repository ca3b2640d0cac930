"""Filtered backprojection."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike
from scipy.ndimage import convolve1d

from ..errors import as_stack
from ..geometry import Fan, Geometry, centred_axis, pixel_centres
from .fourier import FourierRadon
from .transform import Radon

# A gap between views is a missing wedge if it is this many times wider than any other.
WEDGE_RATIO = 1.5
# The degrees over which a fan's views fade in and out at the ends of their arc.
FADE = 30
# Views that agree to this many decimals of a degree are one view.
ANGLE_DECIMALS = 6


def ramp_filter(sinograms: ArrayLike) -> np.ndarray:
    """Filter ``[..., bin]`` along its last axis by ``|frequency|``, in cycles per bin.

    The filter is sampled in space (Ram-Lak), since sampling ``|frequency|`` itself would shift
    the image's mean.
    """
    rows = np.asarray(sinograms, dtype=float)
    offsets = np.arange(1 - rows.shape[-1], rows.shape[-1])
    is_odd = offsets % 2 == 1
    taps = np.zeros(offsets.shape)
    taps[offsets == 0] = 1 / 4
    taps[is_odd] = -1 / (np.pi * offsets[is_odd]) ** 2
    bins, period = rows.shape[-1], scipy.fft.next_fast_len(taps.size, real=True)
    spectrum = scipy.fft.rfft(rows, period) * scipy.fft.rfft(taps, period)
    return scipy.fft.irfft(spectrum, period)[..., bins - 1 : 2 * bins - 1]


class Arc(NamedTuple):
    """The first view, the distance to the last and the mean step, in degrees."""

    start: float
    span: float
    step: float
    is_closed: bool


def _directions(angles: ArrayLike, period: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The distinct views modulo ``period``, which of them each view is, and their counts."""
    folded = np.round(np.asarray(angles, dtype=float), ANGLE_DECIMALS) % period
    return np.unique(folded.round(ANGLE_DECIMALS), return_inverse=True, return_counts=True)


def covered_arc(angles: ArrayLike, period: float = 180) -> Arc:
    """The arc of the views modulo ``period``. It is closed if no gap stands out as a wedge.

    Parameters
    ----------
    angles
        The views in degrees, in any order.
    period
        After this many degrees a view repeats: 180 for a parallel beam, and 360 for a fan.

    Examples
    --------
    >>> covered_arc([10, 0, -10, 200])
    Arc(start=170.0, span=30.0, step=10.0, is_closed=False)
    """
    directions = _directions(angles, period)[0]
    gaps = np.diff(directions, prepend=directions[-1] - period)
    is_closed = len(gaps) == 1 or bool(gaps.max() <= WEDGE_RATIO * np.sort(gaps)[-2])
    first = 0 if is_closed else int(gaps.argmax())
    span = float(period - gaps[first])
    return Arc(float(directions[first]), span, span / max(len(gaps) - 1, 1), is_closed)


def along_arc(angles: ArrayLike, period: float = 360) -> np.ndarray:
    """Each view's degrees from the start of :func:`covered_arc`."""
    return np.subtract(angles, covered_arc(angles, period).start).round(4) % period


def view_weights(angles: ArrayLike, period: float = 180) -> np.ndarray:
    """Each view's share of π: the arc that it stands for, with the missing wedge left out.

    Evenly spaced views all get ``π / views``, as in scikit-image. Views that are ``period``
    apart are one view, measured twice.

    Parameters
    ----------
    angles
        The views in degrees, in any order.
    period
        After this many degrees a view repeats: 180 for a parallel beam, and 360 for a fan.

    Returns
    -------
    numpy.ndarray
        ``[view]``, in radians, with sum π.

    Examples
    --------
    >>> view_weights([0, 1, 2, 4]) / np.pi * 5.5
    array([1. , 1. , 1.5, 2. ])
    """
    directions, direction_of_view, repeats = _directions(angles, period)
    after = np.diff(directions, append=directions[0] + period)
    before = np.roll(after, 1)
    if not covered_arc(angles, period).is_closed:
        last = int(after.argmax())
        first = (last + 1) % len(directions)
        after[last], before[first] = before[last], after[first]
    arcs = before + after
    return (np.pi * arcs / arcs.sum() / repeats)[direction_of_view]


def _ray_weights(angles: np.ndarray, tilts: np.ndarray) -> np.ndarray:
    """Each fan ray's share of π, as ``[view, bin]``. Both arguments are in degrees.

    The ray at ``tilt`` in view β is measured again in view ``β + 180° - 2 tilt``. The two share
    their line in proportion to a window that fades at the arc's ends, since the ramp filter
    would turn a sudden change of weight into a streak.
    """
    arc = covered_arc(angles, 360)
    weights = view_weights(angles, 360)[:, None] * np.ones_like(tilts)
    if arc.is_closed:
        return weights

    def window(views: np.ndarray) -> np.ndarray:
        along = (views - arc.start + arc.step / 2) % 360
        inside = np.minimum(along, arc.span + arc.step - along)
        return np.sin(np.pi / 2 * np.clip(inside / FADE, 0, 1)) ** 2

    own = window(angles[:, None])
    weights *= own / (own + window(angles[:, None] + 180 - 2 * tilts))
    return weights * np.pi / weights[:, abs(tilts).argmin()].sum()


def _fan_fbp(geometry: Geometry, fan: Fan, centre: float, stack: np.ndarray) -> np.ndarray:
    # The formula weights a pixel by its inverse squared distance from the source, and the
    # adjoint by the inverse distance, so this backprojection cannot be ASTRA's.
    places = np.arange(geometry.bins) - centre
    tilts = np.arctan(places / (fan.source_distance + fan.detector_distance))
    weights = _ray_weights(np.array(geometry.angles), np.rad2deg(tilts)) * np.cos(tilts)
    filtered = ramp_filter(stack * weights) * fan.magnification
    # Average over a pixel's shadow, or wide pixels would alias.
    shadow = geometry.pixel_size * fan.magnification
    box = np.clip((shadow + 1) / 2 - abs(centred_axis(2 * int(shadow) + 1)), 0, 1)
    filtered = convolve1d(filtered, box / box.sum(), mode="constant")
    x, y = pixel_centres(geometry.size, geometry.pixel_size)
    on_axis = places / fan.magnification
    images = np.zeros((*stack.shape[:-2], *geometry.image_shape), np.float32)
    for view, beta in enumerate(geometry.radians):
        depth = 1 + (y * np.cos(beta) - x * np.sin(beta)) / fan.source_distance
        position = (x * np.cos(beta) + y * np.sin(beta)) / depth
        for index in np.ndindex(stack.shape[:-2]):
            images[index] += np.interp(position, on_axis, filtered[index][view], 0, 0) / depth**2
    return images


def fbp(radon: Radon | FourierRadon, sinograms: ArrayLike) -> np.ndarray:
    """Reconstruct ``[..., view, bin]`` by the ramp filter and one backprojection.

    A fan beam may cover a full turn, a short scan or less: a line that is measured twice counts
    once. On a limited arc the weights still add up to π, for either beam.

    Parameters
    ----------
    radon
        The transform that made the data.
    sinograms
        The line integrals, ``[..., view, bin]``.

    Returns
    -------
    numpy.ndarray
        ``[..., row, column]``, in attenuation per bin width.

    Examples
    --------
    >>> R = Radon(Geometry(32, angles=range(180)))
    >>> round(float(fbp(R, R(np.ones((32, 32))))[16, 16]), 2)
    1.0
    """
    geometry = radon.geometry
    stack = as_stack("the sinogram", sinograms, geometry.sinogram_shape)
    if geometry.fan:
        return _fan_fbp(geometry, geometry.fan, float(np.mean(radon.centre)), stack)
    if isinstance(radon, FourierRadon):
        radon = radon.weighted(None)  # the formula needs every ray
    filtered = ramp_filter(stack) * view_weights(geometry.angles)[:, None]
    return radon.adjoint(filtered) / geometry.pixel_size**2
