"""Single readings that no object explains: cosmic rays, stray photons, flickering pixels."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from ...noise import estimate_noise
from .air import end_width

WIDEST = 3  # bins
# A spike must exceed this share of a typical view's range, and this many times the noise.
LEAST_HEIGHT, LEAST_NOISES = 0.25, 8
# A spike goes on in the next view if one is there with this share of its height.
CONTINUED_SHARE = 0.25
STANDING_SHARE = 0.7
LEAST_SCATTERS = 6
COMPARED_VIEWS = 7
ROUNDING = 1e-6


def outliers(sinogram: np.ndarray, angles: ArrayLike | None = None) -> np.ndarray:
    """Which readings are narrow spikes, bright or dark, that cannot belong to an object.

    Two laws spare the true spikes. A wire leaves a trace that goes on in the neighbouring views.
    A thin plate seen edge-on leaves none, but its view has the same mass as the others.

    Parameters
    ----------
    sinogram
        Finite line integrals, ``[view, bin]``.
    angles
        The views, in degrees. By default they are taken to be in order, over at most a turn.

    Returns
    -------
    numpy.ndarray
        Booleans, ``[view, bin]``.

    Examples
    --------
    >>> sinogram = np.tile(np.hanning(30), (20, 1))
    >>> sinogram[7, 12] = 9
    >>> np.argwhere(outliers(sinogram))
    array([[ 7, 12]])
    """
    views, bins = sinogram.shape
    found = np.zeros(sinogram.shape, bool)
    if views < COMPARED_VIEWS or bins < 4 * WIDEST:
        return found
    degrees = np.arange(views) * 360 / views if angles is None else np.asarray(angles, float)
    order = np.argsort(degrees, kind="stable")
    ordered = sinogram[order]

    least = max(LEAST_HEIGHT * _typical_range(ordered), LEAST_NOISES * estimate_noise(ordered))
    least = max(least, ROUNDING * abs(ordered).max())
    if not _has_jumps(ordered, least):
        return found
    # From one view to the next, no point on the detector's disc moves further than this.
    reach = math.ceil(bins / 2 * np.deg2rad(np.median(np.diff(degrees[order])))) + WIDEST
    heights = np.zeros(ordered.shape)
    for width in range(WIDEST, 0, -1):
        spikes = _spikes(ordered, width)
        suspects = abs(spikes) > least
        if suspects.any():
            suspects &= _stands_out_among_views(ordered, spikes)
        if suspects.any():
            # In the next view a wire may fall between two bins: one bin wider, and half as high.
            traces = [spikes, _spikes(ordered, width + 1) / 2]
            for sign in (1, -1):
                trace = np.maximum(sign * traces[0], sign * traces[1])
                suspects &= ~_is_continued(sign * spikes, trace, reach)
            heights[suspects] = spikes[suspects]
    if heights.any():
        found[order] = (heights != 0) & _changes_mass(ordered, heights)[:, None]
    return found


def _has_jumps(sinogram: np.ndarray, least: float) -> bool:
    """A quick first test: an outlier jumps both from the next bin and from the next view."""
    along_bins = abs(np.diff(sinogram, axis=1)) > least
    rows, columns = np.unravel_index(np.flatnonzero(along_bins), along_bins.shape)
    neighbours = abs(rows - 1), np.where(rows + 1 < len(sinogram), rows + 1, rows - 1)
    return any(
        np.any(abs(sinogram[rows, side] - sinogram[other, side]) > STANDING_SHARE * least)
        for side in (columns, columns + 1)
        for other in neighbours
    )


def _spikes(sinogram: np.ndarray, width: int) -> np.ndarray:
    """How far each value lies above both of the bins ``width`` away, or below both."""
    padded = np.pad(sinogram, [(0, 0), (width, width)], mode="reflect")
    left, right = padded[:, : -2 * width], padded[:, 2 * width :]
    return sinogram - np.clip(sinogram, np.minimum(left, right), np.maximum(left, right))


def _typical_range(sinogram: np.ndarray) -> float:
    """The median view's range, without its spikes."""
    left, right = sinogram[:, :-WIDEST], sinogram[:, WIDEST:]
    top, bottom = np.minimum(left, right).max(axis=1), np.maximum(left, right).min(axis=1)
    return float(np.median(top - bottom))


def _stands_out_among_views(sinogram: np.ndarray, spikes: np.ndarray) -> np.ndarray:
    """Which spikes are nearly as far from the same bin's readings in most of four nearby views."""
    padded = np.pad(sinogram, [(2, 2), (0, 0)], mode="reflect")
    nearby = [padded[:-4], padded[1:-3], padded[3:-1], padded[4:]]
    is_far = [(sinogram - other) * spikes > STANDING_SHARE * spikes**2 for other in nearby]
    return np.count_nonzero(is_far, axis=0) >= 3


def _is_continued(spikes: np.ndarray, trace: np.ndarray, reach: int) -> np.ndarray:
    """Which bright spikes have a ``trace`` within ``reach`` bins in both neighbouring views."""
    nearby = ndimage.maximum_filter1d(trace, 2 * reach + 1, axis=1)
    padded = np.pad(nearby, [(1, 1), (0, 0)], mode="reflect")
    return (spikes > 0) & (np.minimum(padded[:-2], padded[2:]) >= CONTINUED_SHARE * spikes)


def _changes_mass(sinogram: np.ndarray, spikes: np.ndarray) -> np.ndarray:
    """Which views would agree better with their neighbours in mass without these spikes."""
    cleaned = sinogram - spikes
    width = end_width(sinogram.shape[1])
    air = np.minimum(cleaned[:, :width].mean(axis=1), cleaned[:, -width:].mean(axis=1))
    # The air of a few bins is noisy, so it is subtracted only if the beam flickers even more.
    candidates = [cleaned.sum(axis=1), cleaned.sum(axis=1) - air * sinogram.shape[1]]
    departures = [mass - _from_neighbours(mass) for mass in candidates]
    without = min(departures, key=lambda departure: np.median(abs(departure)))
    # The spike must stand out from the scatter of the masses, or chance would decide.
    added = spikes.sum(axis=1)
    stands_out = abs(added) > LEAST_SCATTERS * np.median(abs(without))
    return stands_out & (abs(without + added) > abs(without))


def _from_neighbours(masses: np.ndarray) -> np.ndarray:
    """Each view's mass as the nearby views predict it, even under a steady drift.

    A view has no say in its own prediction: the median of a rising run is its middle value,
    whatever that is.
    """
    places, half = np.arange(len(masses)), COMPARED_VIEWS // 2
    drift = ndimage.median_filter(np.gradient(masses), 2 * COMPARED_VIEWS + 1, mode="mirror")
    padded_masses, padded_places = (np.pad(x, half, mode="reflect") for x in (masses, places))
    offsets = np.delete(np.arange(COMPARED_VIEWS), half)[:, None]
    distances = padded_places[places + offsets] - places
    return np.median(padded_masses[places + offsets] - drift * distances, axis=0)
