"""Single readings that no object explains: cosmic rays, stray photons, flickering pixels."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from ...noise import estimate_noise
from .air import end_level

WIDEST = 3  # bins
# A spike must exceed this share of a typical view's range, and this many times the noise.
LEAST_HEIGHT, LEAST_NOISES = 0.25, 8
# A spike goes on in the next view if one is there with this share of its height.
CONTINUED_SHARE = 0.25
STANDING_SHARE = 0.7
LEAST_SCATTERS = 6
COMPARED_VIEWS = 7
# It must also exceed this many of the larger second differences within so many views and bins.
LEAST_BENDS, NEAR = 3.5, 7
ROUNDING = 1e-6


def outliers(sinogram: np.ndarray, angles: ArrayLike) -> np.ndarray:
    """Which of finite ``[view, bin]`` are narrow spikes, bright or dark, that no object explains.

    Two laws spare the true spikes. A wire leaves a trace that goes on in the neighbouring views.
    A thin plate seen edge-on leaves none, but its view has the same mass as the others.
    """
    views, bins = sinogram.shape
    found = np.zeros(sinogram.shape, bool)
    if views < COMPARED_VIEWS or bins < 4 * WIDEST:
        return found
    order = np.argsort(angles, kind="stable")
    ordered = sinogram[order]

    left, right = ordered[:, :-WIDEST], ordered[:, WIDEST:]
    ranges = np.minimum(left, right).max(axis=1) - np.maximum(left, right).min(axis=1)  # no spikes
    least = max(LEAST_HEIGHT * np.median(ranges), LEAST_NOISES * estimate_noise(ordered))
    least = max(least, ROUNDING * abs(ordered).max())
    if abs(np.diff(ordered, axis=1)).max() <= least:  # as in most slices
        return found
    # From one view to the next, no point on the detector's disc moves further than this.
    reach = math.ceil(bins / 2 * np.deg2rad(np.median(np.diff(np.sort(angles))))) + WIDEST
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
    corners = np.ix_([0, -1], [0, -1])  # a particle may be seen there and nowhere else
    heights[corners] *= abs(heights[corners]) > np.ptp(ordered - heights)
    for view, bin_ in np.argwhere(heights):  # behind thick matter, the noise is far above the usual
        nearby = ordered[max(view - NEAR, 0) : view + NEAR, max(bin_ - NEAR, 0) : bin_ + NEAR]
        excess = ordered[view, bin_] - np.median(ordered[max(view - 2, 0) : view + 3, bin_])
        bend = min(np.quantile(abs(np.diff(nearby, 2, axis)), 0.8) for axis in (0, 1))
        heights[view, bin_] *= abs(excess) > LEAST_BENDS * bend
    if heights.any():
        found[order] = (heights != 0) & _changes_mass(ordered, heights)[:, None]
    return found


def _spikes(sinogram: np.ndarray, width: int) -> np.ndarray:
    """How far each value lies above both of the bins ``width`` away, or below both."""
    padded = np.pad(sinogram, [(0, 0), (width, width)], mode="reflect")
    left, right = padded[:, : -2 * width], padded[:, 2 * width :]
    return sinogram - np.clip(sinogram, np.minimum(left, right), np.maximum(left, right))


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
    air = np.minimum(end_level(cleaned), end_level(cleaned[:, ::-1]))
    # The air of a few bins is noisy, so it is subtracted only if the beam flickers even more.
    candidates = [cleaned.sum(axis=1), cleaned.sum(axis=1) - air * sinogram.shape[1]]
    departures = [mass - _from_neighbours(mass) for mass in candidates]
    without = min(departures, key=lambda departure: np.median(abs(departure)))
    # The spike must stand out from the scatter of the masses, or chance would decide.
    added = spikes.sum(axis=1)
    stands_out = abs(added) > LEAST_SCATTERS * np.median(abs(without))
    return stands_out & (abs(without + added) > abs(without))


def _from_neighbours(masses: np.ndarray) -> np.ndarray:
    """Each view's mass as the other views nearby predict it, even under a steady drift."""
    places, half = np.arange(len(masses)), COMPARED_VIEWS // 2
    drift = ndimage.median_filter(np.gradient(masses), 2 * COMPARED_VIEWS + 1, mode="mirror")
    padded_masses, padded_places = (np.pad(x, half, mode="reflect") for x in (masses, places))
    offsets = np.delete(np.arange(COMPARED_VIEWS), half)[:, None]
    distances = padded_places[places + offsets] - places
    return np.median(padded_masses[places + offsets] - drift * distances, axis=0)
