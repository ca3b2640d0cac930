"""How much of a sinogram no object can explain: the conditions of Helgason and Ludwig.

A view's moment of order 0, its mass, is the same at every angle. That of order 1 follows a
sinusoid. In general that of order ``n`` holds only the harmonics ``n``, ``n - 2``, ... of the
angle, which also makes opposite views mirror each other.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike
from scipy import ndimage

from ...geometry import Fan
from ...noise import estimate_noise
from ..prepare.rebinning import complete_views, fan_to_parallel

FEWEST_VIEWS = 6
MOST_BINS, MOST_VIEWS = 160, 240  # the laws concern coarse detail, so we bin a larger scan down
HIGHEST_ORDER = 16
AXIS_ORDERS = 4  # only the lowest are nearly linear in the axis's place
SAMPLES_PER_ORDER = 3  # bins, and views
# On a short arc, huge harmonics could cancel to fit anything. No object has those.
SMALLEST_SINGULAR_VALUE = 1e-3
# Air stays under these shares of the mean line integral: at the ends, and beside the shadow.
FAINT_END, FAINT_SHADOW = 0.1, 0.002
DAMPING = 1e-3  # holds the shifts that only move the object
MARGIN = 4  # bins


def sinusoids(angles: ArrayLike) -> np.ndarray:
    """The columns 1, cos θ and sin θ, of which the path of a point is a combination."""
    theta = np.deg2rad(angles)
    return np.stack([np.ones_like(theta), np.cos(theta), np.sin(theta)], axis=1)


def binned(views: np.ndarray, slices: int, bins: int) -> np.ndarray:
    """Means of ``[view, slice, bin]`` over blocks of this size. What is left over is dropped."""
    rows, columns = views.shape[1] // slices, views.shape[2] // bins
    # A plain mean would move a thin wire to its block's middle. An even window is itself off it.
    smooth = ndimage.uniform_filter(views, (1, slices - 1 | 1, bins - 1 | 1), mode="nearest")
    whole = smooth[:, : rows * slices, : columns * bins]
    return whole.reshape(-1, rows, slices, columns, bins).mean(axis=(2, 4), dtype=float)


def is_whole(levelled: np.ndarray) -> bool:
    """Whether there is a shadow, and so little of it passes the ends that the laws must hold."""
    ends = levelled[:, [0, -1]]
    window = max(len(ends) // 8, 1)
    faint = FAINT_END * abs(levelled).mean()
    # Differences between views show noise that bins share, but also matter that passes by.
    between_views = np.diff(ends, axis=0, prepend=ends[:1]).std()
    noise = min(between_views, estimate_noise(levelled[::window]) + faint)
    highest = abs(ndimage.uniform_filter1d(ends, window, axis=0)).max()
    return bool(highest < faint + 3 * noise / math.sqrt(window))


class Inconsistency(NamedTuple):
    """The part of a sinogram that fits no object, and what noise gives, as shares of its norm."""

    misfit: float
    noise: float


@dataclass(frozen=True)
class Story:
    """A binned sinogram, and one account of how it was measured. Lengths are in its bins."""

    sinogram: np.ndarray
    angles: np.ndarray
    centre: float | np.ndarray
    curvature: float  # 1 / the source's distance: 0 for a parallel beam, negative if mirrored
    span: tuple[float, float]  # where the shadow begins and ends
    width: int  # of a bin, in the detector's

    @classmethod
    def of(cls, levelled: np.ndarray, angles: ArrayLike, centre: float, fan: Fan | None) -> Story:
        """The story as it was told. The air must be at zero."""
        rows = np.argsort(angles)[:: math.ceil(len(levelled) / MOST_VIEWS)]
        views = levelled[rows]
        # Noise hides a faint part in one view, but not in the mean of many.
        window = max(len(views) // 8, 1)
        heights = abs(ndimage.uniform_filter(views, (window, 5))).max(axis=0)
        least = FAINT_SHADOW * abs(views).mean() + 4 * estimate_noise(views) / math.sqrt(5 * window)
        lit = np.flatnonzero(heights >= min(least, heights.max()))
        width = math.ceil((np.ptp(lit) + 1) / MOST_BINS)
        *span, axis = (np.array([lit[0], lit[-1], centre]) - (width - 1) / 2) / width
        curvature = width / (fan.source_distance + fan.detector_distance) if fan else 0
        coarse = binned(views[:, None], 1, width)[:, 0]
        return cls(coarse, np.asarray(angles, float)[rows], axis, curvature, tuple(span), width)

    @property
    def radius(self) -> float:
        """How far the shadow reaches from the axis."""
        return float(np.max(abs(np.subtract.outer(self.span, self.centre)))) + MARGIN

    def parallel(self) -> Story:
        """The same rays, sorted into parallel views."""
        if not self.curvature:
            return self
        # A mirrored detector is the same as a scanner that turns the other way.
        angles, fan = self.angles * np.sign(self.curvature), Fan(1 / abs(self.curvature), 0)
        views = complete_views(angles, fan, self.radius)
        rebinned = fan_to_parallel(self.sinogram, angles, fan, views, float(self.centre))
        middle, reach = (rebinned.shape[1] - 1) / 2, self.radius - MARGIN
        return Story(rebinned, views, middle, 0, (middle - reach, middle + reach), self.width)

    def moments(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For parallel views, ``[order, view]``: the part of each moment that the laws forbid, the
        whole moment's derivative by the axis's place, and the forbidden part of that."""
        radius, bases = self.radius, harmonics(tuple(self.angles))
        places = (np.arange(self.sinogram.shape[1]) - np.reshape(self.centre, (-1, 1))) / radius
        window = np.clip((1 - abs(places)) * radius + 0.5, 0, 1)  # a bin's share inside the radius
        highest = int(min(HIGHEST_ORDER, min(2 * radius, len(self.angles)) / SAMPLES_PER_ORDER))
        # Legendre polynomials obey the same law as powers, and keep white noise white.
        polynomials = legendre.legvander(np.clip(places, -1, 1), highest)
        moments = ((window * self.sinogram)[:, None, :] @ polynomials)[:, 0].T

        def allowed(rows: np.ndarray) -> np.ndarray:
            return np.array([B @ (row @ B) for row, B in zip(rows, bases, strict=False)])

        lawful = allowed(moments)  # it has little noise, which would mislead in a derivative
        slopes = -legendre.legder(np.eye(highest + 1)).T @ lawful[:-1] / radius
        telling = slopes - allowed(slopes)
        telling[AXIS_ORDERS:] = 0
        scale = np.sqrt((np.arange(highest + 1)[:, None] + 0.5) / radius)
        return scale * (moments - lawful), scale * slopes, scale * telling

    def variances(self, residuals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The noise's variance that each order's residual shows, and its degrees of freedom."""
        freedom = np.array([len(B) - B.shape[1] for B in harmonics(tuple(self.angles))])
        return np.sum(residuals**2, axis=1) / freedom[: len(residuals)], freedom[: len(residuals)]

    def with_best_axis(self) -> Story:
        """The axis moved by one Gauss-Newton step."""
        views = self.parallel()
        if len(views.angles) < FEWEST_VIEWS:
            return self
        residuals, _, slopes = views.moments()
        step = np.linalg.lstsq(slopes.reshape(-1, 1), residuals.ravel())[0].item()
        return replace(self, centre=self.centre - np.clip(step, -self.radius, self.radius))

    def with_best_shifts(self) -> Story:
        """Parallel views with an axis for each, after three Gauss-Newton steps."""
        views, bases, limit = self, harmonics(tuple(self.angles)), self.radius / 4
        for _ in range(3):
            residuals, slopes, _telling = views.moments()
            fitted = np.hstack([row[:, None] * B for row, B in zip(slopes, bases, strict=False)])
            normal = np.diag(np.sum(slopes**2, axis=0)) - fitted @ fitted.T
            normal += DAMPING * np.mean(slopes**2) * np.eye(len(normal))
            step = np.linalg.solve(normal, np.sum(slopes * residuals, axis=0))
            views = replace(views, centre=views.centre - step.clip(-limit, limit))
        return views

    def misfit(self) -> Inconsistency:
        """Noise is read from the higher orders, since most faults are in the lower."""
        views = self.parallel()
        if len(views.angles) < FEWEST_VIEWS:
            return Inconsistency(math.inf, 0)
        variances, freedom = views.variances(views.moments()[0] / np.linalg.norm(views.sinogram))
        noise = np.median(variances[len(freedom) // 2 :]) * freedom.sum()
        return Inconsistency(math.sqrt(variances @ freedom), math.sqrt(noise))


@lru_cache(maxsize=4)
def harmonics(angles: tuple[float, ...]) -> list[np.ndarray]:
    """For each order, an orthonormal basis ``[view, harmonic]`` of what its moments may hold."""
    bases = []
    for order in range(HIGHEST_ORDER + 1):
        phases = np.outer(np.deg2rad(angles), np.arange(order, -1, -2))
        basis, sizes, _ = np.linalg.svd(np.hstack([np.cos(phases), np.sin(phases)]), False)
        bases.append(basis[:, sizes > SMALLEST_SINGULAR_VALUE * sizes[0]])
    return bases
