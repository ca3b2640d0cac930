"""The views of a scan: reading them, choosing among them, and moving to other views."""

from __future__ import annotations

import math
import warnings

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from ...errors import InputError
from ...radon.backprojection import covered_arc
from ..io.arrays import MAX_SIDE

# A little over 2π and 4π. No scan spans so few degrees, and few span more radians.
_FULL_TURN_IN_RADIANS, _TWO_TURNS_IN_RADIANS = 7, 13
_SAME_ANGLE = 1e-4  # degrees: what rounding, as in float32 or a text file, may do to an angle


def parse_numbers(text: str, form: str) -> list[float]:
    """The numbers in a text of a ``form`` such as ``"START:STOP"``. Decimal commas will do."""
    try:
        numbers = [float(part) for part in text.replace(",", ".").split(":")]
    except ValueError:
        numbers = []
    if len(numbers) != form.count(":") + 1 or not np.isfinite(numbers).all():
        raise InputError(f"{text!r} does not have the form {form}")
    return numbers


def parse_angles(text: str) -> np.ndarray:
    """The angles of ``START:STOP:STEP``, without ``STOP``. ``STEP`` may be negative."""
    start, stop, step = parse_numbers(text, "START:STOP:STEP")
    # The slack keeps STOP out when the step was rounded, as in 0:180:0.333333.
    count = (stop - start) / step - 1e-2 if step else 0
    if not 0 < count <= MAX_SIDE:
        raise InputError(f"the range {text} must hold from 1 to {MAX_SIDE} views")
    return start + step * np.arange(math.ceil(count))


def in_degrees(angles: ArrayLike, unit: str | None = None) -> np.ndarray:
    """A scan's angles, checked. With no ``unit`` they are degrees, unless they look otherwise."""
    values = np.asarray(angles)
    if values.dtype.kind not in "iuf" or values.squeeze().ndim != 1:
        raise InputError("the angles must be a flat list of at least two numbers")
    values = values.astype(float).ravel()
    if not values.size or not np.isfinite(values).all() or not np.ptp(values):
        raise InputError("the angles must be finite, and not all the same")
    if unit not in (None, "degrees", "radians"):
        raise InputError(f"`angle_unit` must be degrees or radians, not {unit!r}")
    if unit is None and np.ptp(values) < _FULL_TURN_IN_RADIANS:
        raise InputError(
            f"the angles run from {values.min():.3g} to {values.max():.3g}, which looks like "
            "radians; say `angle_unit='radians'`, or `angle_unit='degrees'`"
        )
    if unit == "radians" and np.ptp(values) > _TWO_TURNS_IN_RADIANS:
        warnings.warn(
            f"as radians the angles make {np.ptp(values) / math.tau:.0f} turns; if they are "
            "degrees, say `angle_unit='degrees'`",
            stacklevel=2,
        )
    return np.rad2deg(values) if unit == "radians" else values


def select_views(angles: ArrayLike, start: float, stop: float) -> np.ndarray:
    """Which views lie from ``start`` up to, but not at, ``stop`` degrees, modulo 360°.

    >>> select_views([0, 20, 350], -10, 20)
    array([ True, False,  True])
    """
    kept = (np.asarray(angles) - start + _SAME_ANGLE) % 360 < stop - start
    if kept.sum() < 2:
        hint = f"; to pass through 0°, say {start - 360:g}:{stop:g}" if stop < start else ""
        raise InputError(f"fewer than two of the scan's views lie in {start:g}:{stop:g}{hint}")
    return kept


def resample_views(sinograms: np.ndarray, angles: ArrayLike, targets: ArrayLike) -> np.ndarray:
    """Interpolate centred parallel-beam ``[..., view, bin]`` from ``angles`` to ``targets``.

    Both are in degrees. View ``θ + 180°`` is view θ reversed, and views that coincide are averaged.
    """
    both = np.concatenate([sinograms, sinograms[..., ::-1]], axis=-2)
    degrees, wanted = np.asarray(angles, float), np.asarray(targets, float)
    known, which, repeats = np.unique(
        np.append(degrees, degrees + 180).round(4) % 360, return_inverse=True, return_counts=True
    )
    around = np.concatenate([known[-1:] - 360, known, known[:1] + 360])
    places = np.interp(wanted % 360, around, np.arange(-1, len(known) + 1))
    # Each target takes from the two known views beside it, round the circle.
    below, part = np.floor(places).astype(int), places[:, None] % 1
    means = csr_array((1 / repeats[which], (which, np.arange(len(which)))))
    shares = means[below % len(known)] * (1 - part) + means[(below + 1) % len(known)] * part
    return np.vectorize(shares.dot, signature="(v,b)->(t,b)")(both)


def fit_arc(angles: ArrayLike, trained: ArrayLike) -> float | None:
    """The turn, from 0° up to 180°, that lays a network's ``trained`` views on a scan's, if any.

    A right angle is preferred if it is within one view, since it turns an image exactly.

    >>> fit_arc(range(120, 240), range(30, 150)), fit_arc(range(90), range(30, 150))
    (90.0, None)
    """
    have, need = covered_arc(angles), covered_arc(trained)
    step = max(have.step, need.step)
    is_another_arc = abs(have.span - need.span) > 2 * step  # a view's slack at each end
    is_too_sparse = have.step > 2.05 * need.step  # half the density, and a little for jitter
    if is_another_arc or is_too_sparse:
        return None
    turn = 0 if need.is_closed else have.start - need.start + (have.span - need.span) / 2
    right_angle = 90 * round(turn / 90)
    if abs(turn - right_angle) < 0.99 * step:  # less than a view, whatever the rounding
        turn = right_angle
    # Views 180° apart are the same lines.
    distances = abs((np.subtract.outer(np.add(trained, turn), angles) + 90) % 180 - 90)
    has_gap = distances.min(axis=1).max() > 3 * need.step
    return None if has_gap else float(turn % 180)
