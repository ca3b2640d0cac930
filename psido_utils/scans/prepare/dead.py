"""Readings that say nothing about the object: finding stuck bins, and filling gaps for FBP."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from ...errors import InputError

STUCK_JUMP = 0.1  # of the largest usual reading
STUCK_NEIGHBOURS = 7


def stuck_bins(sinogram: np.ndarray) -> np.ndarray:
    """Which bins of ``[view, bin]`` never change, and are far from their neighbours, which do."""
    finite = np.where(np.isfinite(sinogram), sinogram, 0)
    change = np.ptp(finite, axis=0)
    if change.all():
        return np.zeros(len(change), bool)
    level = np.median(finite, axis=0)
    usual_level, usual_change = ndimage.median_filter(
        [level, change], (1, STUCK_NEIGHBOURS), mode="mirror"
    )
    far = STUCK_JUMP * abs(usual_level).max()
    stuck = (change == 0) & (usual_change > 0) & (abs(level - usual_level) > far)
    # A wide band, such as a gap between modules, outvotes the median. It jumps at both ends.
    for (band,) in ndimage.find_objects(ndimage.label(change == 0)[0]):
        is_wide = band.stop - band.start > STUCK_NEIGHBOURS // 2
        if is_wide and band.start > 0 and band.stop < len(level):
            jumps = level[[band.start, band.stop - 1]] - level[[band.start - 1, band.stop]]
            stuck[band] |= jumps.min() > far or jumps.max() < -far
    return stuck


def repair(sinogram: ArrayLike) -> tuple[np.ndarray, int]:
    """``[view, bin]`` with what is not finite filled in from its neighbours, and how many it was.

    >>> repair([[1, np.nan, 3]])
    (array([[1., 2., 3.]]), 1)
    """
    mended = np.array(sinogram, dtype=float)
    count = int(np.count_nonzero(~np.isfinite(mended)))
    if count == mended.size:
        raise InputError("the sinogram holds no finite values")
    for rows in (mended, mended.T) if count else ():  # the second pass fills views lost whole
        good = np.isfinite(rows)
        for index in np.flatnonzero(good.any(axis=1) & ~good.all(axis=1)):
            known = np.flatnonzero(good[index])
            rows[index] = np.interp(np.arange(rows.shape[1]), known, rows[index, known])
    return mended, count
