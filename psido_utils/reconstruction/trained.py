"""Fit a scan to a network that serves only the views and the size that it was trained for."""

import math
import threading
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from .. import methods, scans
from ..errors import InputError
from ..geometry import Geometry
from ..radon import covered_arc
from ..weights import ANY_SCAN
from .model import Problem
from .options import Options
from .plan import ROUNDING, Grid, Views, first_view

SIZE_MULTIPLE = 8  # for three levels of wavelets
# We suggest training on views at least this far apart; closer ones are interpolated.
FINEST_TRAINING_STEP = 1


class Fit(NamedTuple):
    """The geometry that a network was trained for, and the turn that lays it on the scan's."""

    trained: Geometry
    turn: float

    def pose(self, views: Views, grid: Grid, rays: scans.Rays) -> Problem:
        """The slice, resampled to the network's bins and views."""
        trained, theta = self.trained, np.deg2rad(views.angles)
        centres = views.centres + grid.origin[0] * np.cos(theta) + grid.origin[1] * np.sin(theta)
        width = grid.pixel / trained.pixel_size
        values = scans.resample_detector(rays.values, centres, width, trained.bins) / width
        values = scans.resample_views(values, views.angles, np.add(trained.angles, self.turn))
        middle = np.full(len(values), (trained.bins - 1) / 2)
        sigma = rays.sigma / width**1.5
        return Problem(trained, middle, trained.size, values, np.ones(values.shape), sigma)

    def back(self, image: np.ndarray) -> np.ndarray:
        """From the network's frame to the scan's."""
        if self.turn % 90 == 0:
            return np.rot90(image, round(self.turn / 90))
        return ndimage.rotate(image, self.turn, reshape=False, mode="grid-constant")


class Batches:
    """Solves all the slices that threads are waiting for at once, which the C engine prefers."""

    def __init__(self) -> None:
        self._waiting: list[dict[str, np.ndarray]] = []
        self._lock = threading.Lock()

    def __call__(self, solve: methods.Reconstructor, sinogram: np.ndarray) -> np.ndarray:
        self._waiting.append(job := {"sinogram": sinogram})
        with self._lock:
            if "image" not in job:
                jobs = self._waiting[:]
                images = solve(np.stack([one["sinogram"] for one in jobs]))
                for one, image in zip(jobs, images, strict=True):
                    one["image"] = image
                del self._waiting[: len(jobs)]
        return job["image"]


def trained_geometry(options: Options) -> Geometry | None:
    """The only geometry that the chosen method serves, or ``None`` if it serves any."""
    method: Any = options.method
    if method in methods.NETWORKS and method != ANY_SCAN:
        return methods.trained_geometry(method, options.weights)
    return getattr(method, "geometry", None) if methods.is_network(method) else None


def fit_views(trained: Geometry, views: np.ndarray, users: np.ndarray, options: Options) -> Fit:
    """Lay a network's views on these parallel ones. Advice counts angles as the ``users`` do."""
    method = methods.name_of(options.method or "")
    if len(views) < 2:
        raise InputError(f"{method} needs parallel views of the whole object; use `method='tv'`")
    turn = scans.fit_arc(views, trained.angles)
    if turn is None or options.size not in (None, trained.size):
        raise InputError(_refusal(method, trained, views, users, options.size))
    return Fit(trained, turn)


def _refusal(
    method: str, trained: Geometry, views: np.ndarray, users: np.ndarray, size: int | None
) -> str:
    """Why a network does not fit, and what would work."""
    size = size or trained.size
    advice = [f"use `method='{ANY_SCAN}'` or `method='tv'`"]
    if size == trained.size and (keep := _views_to_keep(trained, views, users)):
        advice.append(f"`keep='{keep}'`")
    if angles := _views_to_train(views, users):
        side = SIZE_MULTIPLE * math.ceil(size / SIZE_MULTIPLE)
        advice.append(
            f"run `psido train --method {method} --preset cpu --out my-run --angles {angles} "
            f"--size {side}` and pass `weights='my-run'` `size={side}`"
        )
    return (
        f"{method} was trained for {len(trained.angles)} parallel views over "
        f"{covered_arc(trained.angles).span:.4g}° at size {trained.size}, not {len(views)} over "
        f"{covered_arc(views).span:.4g}° at size {size}; {', or '.join(advice)}"
    )


def _views_to_keep(trained: Geometry, views: np.ndarray, users: np.ndarray) -> str | None:
    """``START:STOP`` of a part of the views that the network fits, if there is one."""
    known = covered_arc(trained.angles)
    first, length = first_view(views, users), known.span + known.step
    kept = views[(views - first + ROUNDING) % 360 < length]
    fits = scans.fit_arc(kept, trained.angles) is not None
    return f"{first:g}:{first + length:g}" if fits else None


def _views_to_train(views: np.ndarray, users: np.ndarray) -> str | None:
    """``START:STOP:STEP`` of even views for which a new network would fit, if there are any."""
    arc = covered_arc(views)
    steps = max(round(arc.span / max(arc.step, FINEST_TRAINING_STEP)), 1)
    step = arc.span / steps
    start = users.min() + (arc.start - users.min() + ROUNDING) % 180 - ROUNDING
    if arc.is_closed:
        start = users.min()
    start = round(start, 6) + 0
    text = f"{start:.6g}:{start + arc.span + step / 2:.6g}:{step:.6g}"
    return text if scans.fit_arc(views, scans.parse_angles(text)) is not None else None
