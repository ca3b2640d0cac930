"""Whether the views of a tilt series are shifted, and how to put them back. Lengths are in bins."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from ...errors import InputError
from ...radon.backprojection import along_arc
from ..prepare.air import background
from .centre import find_centre
from .consistency import FEWEST_VIEWS, Story, binned, is_whole, sinusoids
from .diagnosis import LEAST_SHIFT, diagnose
from .matching import FEWEST_SLICES, match_projections, rotation

FEWEST_BINS = 16
MOST_VIEWS, MOST_ROWS = 180, 8  # enough to tell whether there are shifts
BLURS = (5, 20)  # so many windows span a view, for large shifts and for small ones
LEAST_AGREEMENT = 0.6  # a correlation
SIGNIFICANT_ERRORS = 4


@dataclass(frozen=True, eq=False)
class Alignment:
    """Where the rotation axis lies in each picture of a series.

    Attributes
    ----------
    across, along
        For each view, how far the axis's midpoint is from the picture's middle, in bins and in
        slices.
    tilt
        The axis's angle to the detector's columns, in degrees. It is positive if the axis reaches
        higher bins in later slices.
    """

    across: np.ndarray
    along: np.ndarray
    tilt: float = 0.0

    @classmethod
    def none(cls, angles: ArrayLike) -> Alignment:
        """That of views which are aligned already."""
        return cls(np.zeros(np.shape(angles)), np.zeros(np.shape(angles)))

    def __str__(self) -> str:
        across = f"shifts of up to {abs(self.across).max():.1f} bins across the axis"
        along = f" and {abs(self.along).max():.1f} along it, which is tilted by {self.tilt:.1f}°"
        return across + along if self.along.any() else across

    def scaled(self, factor: int) -> Alignment:
        """For the pictures as they were before binning, about their middle, by ``factor``."""
        return Alignment(factor * self.across, factor * self.along, self.tilt)

    def apply(self, picture: ArrayLike, index: int) -> np.ndarray:
        """View ``index``, ``[slice, bin]``, with the axis upright on the detector's middle.

        It is interpolated by cubic splines, and is NaN where nothing was measured.
        """
        values = np.asarray(picture, np.float32)
        matrix, middle = rotation(math.radians(self.tilt)), (np.array(values.shape) - 1) / 2
        offset = middle + np.array([self.along[index], self.across[index]]) - matrix @ middle
        is_bad = ~np.isfinite(values)
        if is_bad.any():  # a spline would spread NaN over the whole picture
            nearest = ndimage.distance_transform_edt(is_bad, None, False, return_indices=True)
            values = values[tuple(nearest)]
        aligned = ndimage.affine_transform(values, matrix, offset, mode="nearest")
        is_known = ndimage.affine_transform(~is_bad, matrix, offset, order=0, mode="grid-constant")
        return np.where(is_known, aligned, np.float32(np.nan))

    def write_xf(self, path: str | os.PathLike[str], is_transposed: bool = False) -> None:
        """Save the transforms for IMOD's ``newstack -xform``, which makes the axis upright.

        Each view has a line ``A11 A12 A21 A22 DX DY``, for ``(X, Y)`` from the picture's middle.
        X runs along the stored rows, so say if the file holds ``[bin, slice]`` pictures. They are
        then turned by a right angle, and never mirrored.
        """
        to_aligned = rotation(math.radians(self.tilt)).T[::-1]  # (slice, bin) to (X, Y)
        if is_transposed:
            to_aligned = to_aligned * [[1], [-1]]
        matrix = to_aligned if is_transposed else to_aligned[:, ::-1]
        shifts = -np.column_stack([self.along, self.across]) @ to_aligned.T
        lines = np.hstack([np.tile(matrix.ravel(), (len(shifts), 1)), shifts])
        np.savetxt(path, lines, fmt="%12.7f" * 4 + " %11.3f" * 2)


def find_alignment(views: ArrayLike, angles: ArrayLike) -> Alignment | None:
    """Find each view's shift, and the tilt of the axis, by matching projections.

    To move the object shifts its views along a sinusoid, so the data leave that part open. We take
    the smallest shifts, about the middle or about an axis that is clearly elsewhere.

    Parameters
    ----------
    views
        Line integrals of a parallel beam, ``[view, slice, bin]``. Shifts along the axis and its
        tilt need 12 slices.
    angles
        The views, in degrees.

    Returns
    -------
    Alignment or None
        ``None`` if the views are aligned already, or if shifts are not what is wrong with them.

    Examples
    --------
    >>> from psido_utils import Geometry, phantoms
    >>> angles = np.arange(-60, 61, 6)
    >>> m = phantoms.ellipse_sinogram([phantoms.Ellipse(0.3, 0.2, 0.4, 0.2)], Geometry(64, angles))
    >>> print(find_alignment(m[:, None], angles))
    None
    >>> m[10] = np.roll(m[10], 3)
    >>> abs(find_alignment(m[:, None], angles).across[8:13]).round()
    array([0., 0., 3., 0., 0.])
    """
    stack, degrees = np.asarray(views, np.float32), np.asarray(angles, float)
    if stack.ndim != 3 or degrees.shape != stack.shape[:1] or not np.isfinite(stack).all():
        raise InputError("`views` must be finite [view, slice, bin] values, with an angle for each")
    if len(np.unique(degrees)) < 2 * FEWEST_VIEWS or stack.shape[2] < FEWEST_BINS:
        return None
    degrees = along_arc(degrees)
    distinct = np.unique(degrees, return_index=True)[1]
    some = distinct[:: math.ceil(len(distinct) / MOST_VIEWS)]
    if not _looks_shifted(stack[some], degrees[some]):
        return None

    order, mean = np.argsort(degrees), stack.mean(axis=1)
    level, middle = background(mean), (stack.shape[2] - 1) / 2
    is_wide = not is_whole((mean - level)[order])
    levelled = (stack if is_wide else stack - level[:, None].astype(np.float32)) / stack.std()
    moves = match_projections(levelled[order], degrees[order], _offset(mean, degrees), is_wide)
    if moves is None:
        return None
    (along, across), tilt = moves[:2, np.argsort(order)], moves[3, 0]
    if not is_wide:  # the field biases slow shifts, and the moments' laws are exact
        rows, columns = rotation(tilt) @ [along, across]
        moved = Alignment(columns, rows, math.degrees(tilt))
        pictures = np.array([moved.apply(view, index) for index, view in enumerate(levelled)])
        in_all = np.isfinite(pictures[:, :, int(middle)]).all(axis=0)
        story = Story.of(np.nan_to_num(pictures[:, in_all]).mean(axis=1), degrees, middle, None)
        further = story.width * (story.with_best_shifts().centre - story.centre)
        across = across + np.interp(degrees, story.angles, further)
    along, across = rotation(tilt) @ [along - along.mean(), _smallest(across, degrees)]
    return Alignment(across, along, math.degrees(tilt))


def _offset(sinogram: np.ndarray, angles: np.ndarray) -> float:
    """How far the axis is from the detector's middle, if the views clearly show it."""
    centre, error = find_centre(sinogram, angles)
    offset = centre - (sinogram.shape[1] - 1) / 2
    return offset if abs(offset) > SIGNIFICANT_ERRORS * error else 0


def _smallest(shifts: np.ndarray, angles: np.ndarray) -> np.ndarray:
    """The shifts without their sinusoid. A clear offset of the axis is not taken for one."""
    waves = sinusoids(angles)
    solve = np.linalg.pinv(waves)
    fit = solve @ shifts
    if abs(fit[0]) < SIGNIFICANT_ERRORS * np.linalg.norm(solve[0]) * np.std(shifts - waves @ fit):
        fit[1:] = np.linalg.lstsq(waves[:, 1:], shifts)[0]
    return shifts - waves[:, 1:] @ fit[1:]


def _looks_shifted(views: np.ndarray, angles: np.ndarray) -> bool:
    """A quick look for views that jump or drift, and for an axis that leans."""
    is_thick = views.shape[1] >= FEWEST_SLICES
    if _jumps(views, angles) or (is_thick and _jumps(views.swapaxes(1, 2), angles)):
        return True
    mean = views.mean(axis=1)
    if diagnose(mean, angles, find_centre(mean, angles)[0]).cause == "alignment":
        return True
    if not is_thick:
        return False
    halves = (find_centre(half.mean(axis=1), angles) for half in np.array_split(views, 2, axis=1))
    centres, errors = np.transpose(list(halves))
    return bool(np.ptp(centres) > LEAST_SHIFT + 2 * np.linalg.norm(errors))


def _jumps(views: np.ndarray, angles: np.ndarray) -> bool:
    """Whether both halves of a view stray alike, in the last axis, from its neighbours."""
    rows = binned(views, math.ceil(views.shape[1] / MOST_ROWS), 1)
    # The weights of the cubic through the two views on either side.
    inner = np.arange(2, len(angles) - 2)[:, None]
    near = inner + np.array([-2, -1, 1, 2])
    weights = np.linalg.inv((angles[near] - angles[inner])[..., None] ** np.arange(4))[:, 0]
    for count in BLURS:
        smooth, width = rows, max(rows.shape[2] // count, 3)
        for _ in range(2):
            smooth = ndimage.uniform_filter1d(smooth, width, mode="nearest")
        smooth = smooth[..., :: width // 3]
        own, expected = smooth[2:-2], np.einsum("vn,vnsb->vsb", weights, smooth[near])
        slopes = np.gradient(own + expected, width // 3, axis=2) / 2
        scores, energy = (slopes * (expected - own)).sum(axis=1), (slopes**2).sum(axis=1)
        is_left = np.cumsum(energy, axis=1) < (energy.sum(axis=1, keepdims=True) + energy) / 2
        total = energy.sum() / len(energy) / 2 + np.finfo(float).tiny
        left, right = (np.sum(scores * half, axis=1) / total for half in (is_left, ~is_left))
        shared, power = np.mean(left * right), np.mean(left**2 + right**2) / 2
        if shared > max(LEAST_SHIFT**2, LEAST_AGREEMENT * power):
            return True
    return False
