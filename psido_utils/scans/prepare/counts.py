"""From a detector's counts to line integrals, and to the weight that each one deserves."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from ...noise import typical

DEAD_RESPONSE = 0.01  # of a bright bin's response to the beam
# As shares of the open beam: an unlit bin reads under the first, a lit one over the second.
UNLIT, LIT = 0.25, 0.9
# Pixels are no exact model, so however many photons a ray has, it is worth only this many others.
MOST_WEIGHT = 4


def transmission(counts: ArrayLike, flat: ArrayLike, dark: ArrayLike = 0) -> np.ndarray:
    """The share of the beam in each of ``[..., bin]`` counts; NaN at a dead pixel.

    ``flat`` and ``dark`` are each bin's mean reading without the object, and without the beam.

    >>> transmission([60, 10], flat=[110, 10], dark=10)
    array([0.5, nan])
    """
    beam = np.subtract(flat, dark, dtype=float)
    # A dead pixel reads the dark level plus noise, which may be positive.
    least = DEAD_RESPONSE * np.percentile(np.nan_to_num(beam, posinf=0).clip(0), 90)
    return np.subtract(counts, dark, dtype=float) / np.where(beam > least, beam, np.nan)


def line_integrals(transmitted: ArrayLike) -> np.ndarray:
    """Minus the logarithm of shares of the beam (Beer-Lambert); NaN where nothing came through."""
    share = np.asarray(transmitted, dtype=float)
    return -np.log(np.where(share > 0, share, np.nan))


def ray_weights(sinogram: np.ndarray, beam: ArrayLike) -> np.ndarray:
    """Weights for line integrals, whose variance is one over their photons: 1 for a typical ray.

    ``beam`` is each bin's reading without the object, in any unit.
    """
    # A weight that followed the ray's own noise would favour the rays that came out too bright.
    photons = ndimage.gaussian_filter(np.exp(sinogram.min() - sinogram), 1) * beam
    usual = typical(photons, sinogram - sinogram.min())
    return photons / (photons / MOST_WEIGHT + usual * (1 - 1 / MOST_WEIGHT))


def _dark_margin(profile: np.ndarray, top: float) -> int:
    """How many leading bins come before a sudden rise to a plateau at ``top``; zero if none do."""
    is_bright = profile >= LIT * top
    first = int(is_bright.argmax())
    dark = np.flatnonzero(profile[:first] < UNLIT * top)
    if not dark.size:
        return 0
    # The shadow of a pipe's wall rises too, but is not level for long.
    rise, plateau = first - int(dark[-1]), np.append(is_bright[first:], False).argmin()
    return first + rise if plateau > 3 * rise else 0


def lit_bins(counts: np.ndarray) -> slice:
    """The bins of ``[view, bin]`` counts, without the margins that padding or a collimator left."""
    profile = np.median(counts, axis=0)
    top = max(float(np.percentile(counts, 95)), ndimage.median_filter(profile, 3).max())
    start, stop = _dark_margin(profile, top), len(profile) - _dark_margin(profile[::-1], top)
    return slice(start, stop) if stop - start > len(profile) / 3 else slice(None)


def open_beam(counts: np.ndarray) -> np.ndarray:
    """A flat field for ``[view, bin]`` counts that have none: the brighter end sees no object."""
    flat, lit = np.full(counts.shape[1], np.nan), lit_bins(counts)
    flat[lit] = np.median(counts[:, lit][:, [0, -1]], axis=0).max()
    return flat


def looks_like_counts(sinogram: np.ndarray) -> bool:
    """Whether an end of the beam, which should see air, is the brightest part of most views."""

    def has_bright_end(views: np.ndarray) -> bool:
        end, mean = views[:, [0, -1]].max(axis=1), views.mean(axis=1)
        top = np.percentile(views, 99, axis=1)
        return bool(views.mean() > 0 and np.mean(end > (mean + top) / 2) > 0.9)

    return has_bright_end(sinogram) or has_bright_end(sinogram[:, lit_bins(sinogram)])
