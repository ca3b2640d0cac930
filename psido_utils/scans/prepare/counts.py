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
    """The share of the beam that came through.

    Parameters
    ----------
    counts
        The detector's readings, ``[..., bin]``.
    flat, dark
        Each bin's mean reading without the object, and without the beam.

    Returns
    -------
    numpy.ndarray
        The shares, shaped as ``counts``; NaN where the flat field shows a dead pixel.

    Examples
    --------
    >>> transmission([60, 10], flat=[110, 10], dark=10)
    array([0.5, nan])
    """
    beam = np.subtract(flat, dark, dtype=float)
    # A dead pixel reads the dark level plus noise, which may be positive.
    least = DEAD_RESPONSE * np.percentile(np.nan_to_num(beam, posinf=0).clip(0), 90)
    return np.subtract(counts, dark, dtype=float) / np.where(beam > least, beam, np.nan)


def line_integrals(transmitted: ArrayLike) -> np.ndarray:
    """Minus the logarithm, by the Beer-Lambert law.

    Parameters
    ----------
    transmitted
        Shares of the beam, of any shape.

    Returns
    -------
    numpy.ndarray
        The line integrals; NaN where nothing came through.
    """
    share = np.asarray(transmitted, dtype=float)
    return -np.log(np.where(share > 0, share, np.nan))


def ray_weights(sinogram: np.ndarray, beam: ArrayLike = 1) -> np.ndarray:
    """How far to trust each ray. The variance of a line integral is one over its photons.

    Parameters
    ----------
    sinogram
        Finite line integrals, ``[view, bin]``, that come from counts.
    beam
        Each bin's reading without the object, in any unit.

    Returns
    -------
    numpy.ndarray
        ``[view, bin]``: 1 for a typical ray through the object.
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
    """The bins that the beam reaches: all but the margins that padding or a collimator leaves.

    Parameters
    ----------
    counts
        The detector's readings, ``[view, bin]``.

    Returns
    -------
    slice
        The lit bins.
    """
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
