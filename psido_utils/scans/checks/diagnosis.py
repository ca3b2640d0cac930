"""Whether a scan fits what was said about it; and if not, which other story fits it better."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import median_filter
from scipy.optimize import minimize_scalar

from ...geometry import Fan
from ..prepare.air import background
from ..prepare.preparation import is_truncated, noise_level, resample_detector, shadow
from ..prepare.rebinning import complete_views, fan_to_parallel
from .centre import FEWEST_VIEWS, SHADOW_MARGIN, sinusoids, view_moments
from .consistency import Inconsistency, inconsistency

MOST_BINS, MOST_VIEWS = 160, 400  # the laws concern coarse detail, so we bin a larger scan down
# We seek a cause for a misfit over this share of the data, and this many times the noise's.
SUSPICIOUS_MISFIT, SUSPICIOUS_NOISES = 0.002, 1.5
IMPROVEMENT = 3  # a cause must divide the misfit by this
AS_GOOD = 1.4  # misfits within this factor do not tell two causes apart
# On a long arc less will do for a fan, if its mirror image fails: nothing else is so one-sided.
ONE_SIDED_IMPROVEMENT, LONG_ARC = 1.6, 170
UNEXPLAINED_MISFIT = 0.06  # beam hardening and scatter stay under this share
LIKELY_ARCS = (90, 120, 150, 180, 270, 360)
ARC_SEARCH = 1.18  # as a factor, half the way to the next likely arc
STRONGEST_FAN = 0.7  # the shadow's radius over the source's distance
MOST_ARC_LOST = 0.3
STRIPE_WINDOW = 5  # bins; a stripe stands out from their median
LEAST_SHIFT = 0.3  # bins; less does no harm to an image


@dataclass(frozen=True)
class Diagnosis:
    """How well a scan obeys the laws of a sinogram. Printed, it gives the misfit.

    Attributes
    ----------
    misfit, noise
        The share of the data's norm that fits no object, and the share that noise would give.
        They are NaN if the scan could not be checked.
    cause
        ``"angles"``, ``"fan"``, ``"alignment"``, ``"centre"`` or ``"unknown"``; ``None`` for a
        scan that passes.
    warning
        The same in a sentence, with advice.
    """

    misfit: float = math.nan
    noise: float = math.nan
    cause: str | None = None
    warning: str | None = None

    def __str__(self) -> str:
        if math.isnan(self.misfit):
            return "not checked, which needs the object's whole shadow in several views"
        return f"{self.misfit:.2%} of the data fit no object (noise alone gives {self.noise:.2%})"


@dataclass(frozen=True)
class _Story:
    """A binned sinogram, and one account of how it was measured. Lengths are in its bins."""

    sinogram: np.ndarray
    angles: np.ndarray
    centre: float
    curvature: float  # 1 / the source's distance: 0 for a parallel beam, negative if mirrored
    radius: float
    noise: float

    def parallel(self) -> _Story:
        if not self.curvature:
            return self
        # A mirrored detector is the same as a scanner that turns the other way.
        angles, fan = self.angles * np.sign(self.curvature), Fan(1 / abs(self.curvature), 0)
        views = complete_views(angles, fan, self.radius)
        rebinned = fan_to_parallel(self.sinogram, angles, fan, views, self.centre)
        middle = (rebinned.shape[1] - 1) / 2
        return replace(self, sinogram=rebinned, angles=views, centre=middle, curvature=0)

    def axis(self) -> tuple[float, np.ndarray]:
        """The axis that fits these parallel views, and how far each view strays from it."""
        path, design = view_moments(self.sinogram)[1], sinusoids(self.angles)
        if np.isnan(path).any():
            return self.centre, np.zeros(len(path))
        fit = np.linalg.lstsq(design, path)[0]
        return float(fit[0]), path - design @ fit

    def misfit(self, centre: ArrayLike | None = None) -> Inconsistency:
        """With the axis at ``centre``, or else wherever the parallel views put it."""
        views = self.parallel()
        if len(views.angles) < FEWEST_VIEWS:
            return Inconsistency(math.inf, 0)
        centre = views.axis()[0] if centre is None else centre
        radius = self.radius + np.max(abs(np.subtract(centre, views.centre)))
        return inconsistency(views.sinogram, views.angles, centre, radius, self.noise)


def diagnose(
    sinogram: np.ndarray, angles: ArrayLike, centre: float, fan: Fan | None = None
) -> Diagnosis:
    """Check a scan against the physics, and name the likely cause if it fails.

    The test is :func:`inconsistency`. A cause is named if assuming it removes most of the misfit:
    another arc, an undeclared or mirrored fan, views that are shifted, or another axis.

    Parameters
    ----------
    sinogram
        Line integrals, ``[view, bin]``.
    angles
        The views, in degrees.
    centre
        The bin of the rotation axis.
    fan
        The fan beam, if it is one.

    Returns
    -------
    Diagnosis
        The misfit, and the cause if there is one.

    Examples
    --------
    >>> from psido_utils import Geometry, phantoms
    >>> angles = np.arange(0, 180, 3)
    >>> m = phantoms.ellipse_sinogram([phantoms.Ellipse(0.3, 0.2, 0.4, 0.2)], Geometry(64, angles))
    >>> diagnose(m, angles, 47).cause, diagnose(m, 2 * angles, 47).cause
    (None, 'angles')
    """
    levelled = sinogram - background(sinogram)
    if not levelled.any() or is_truncated(levelled):
        return Diagnosis()
    story, width = _binned(levelled, np.asarray(angles, float), centre, fan)
    told = story.misfit(story.parallel().centre)
    if math.isinf(told.misfit):
        return Diagnosis()
    passed = Diagnosis(told.misfit, told.noise)
    if told.excess < SUSPICIOUS_MISFIT or told.misfit < SUSPICIOUS_NOISES * told.noise:
        return passed

    opening = f"{told.misfit:.1%} of the data fit no object"
    if found := _explain(story, told, width, centre):
        better = f"but only {found.fit.misfit:.1%} {found.advice}"
        return replace(passed, cause=found.cause, warning=f"{opening} with these angles, {better}")
    if told.excess > UNEXPLAINED_MISFIT:
        warning = (
            f"{opening}, so the image is unreliable: check `angles` and their order, `layout`, "
            "`values` and `fan`, and that the views are aligned"
        )
        return replace(passed, cause="unknown", warning=warning)
    return passed


def _binned(
    levelled: np.ndarray, angles: np.ndarray, centre: float, fan: Fan | None
) -> tuple[_Story, int]:
    """The story as it was told, and how many of the detector's bins make one of its own."""
    rows = np.argsort(angles)[:: math.ceil(len(angles) / MOST_VIEWS)]
    first, last = shadow(levelled)
    radius = max(centre - first.min(), last.max() - centre) + SHADOW_MARGIN
    width = math.ceil(2 * radius / MOST_BINS)
    # New bins that are whole groups of old ones need no interpolation.
    half = math.ceil(radius / width) + SHADOW_MARGIN
    middle = math.floor(centre) + 0.5
    binned = resample_detector(levelled[rows], middle, width, 2 * half)
    curvature = width / (fan.source_distance + fan.detector_distance) if fan else 0
    axis = half - 0.5 + (centre - middle) / width
    noise = noise_level(levelled) / math.sqrt(width)
    return _Story(binned, angles[rows], axis, curvature, radius / width, noise), width


class _Other(NamedTuple):
    """Another story: its misfit, its cause (``None`` if harmless), and the gain that proves it."""

    fit: Inconsistency
    cause: str | None
    advice: str = ""
    needed: float = IMPROVEMENT


def _explain(story: _Story, told: Inconsistency, width: int, centre: float) -> _Other | None:
    """The cause that removes most of the misfit, if there is one and it is not harmless."""
    # The simplest stories come first, and the first that is nearly the best is taken.
    others = [*_other_axes(story, width, centre), _Other(_without_hardening(story).misfit(), None)]
    others.append(_Other(_without_stripes(story).misfit(), None))
    others += [*_other_arcs(story), *_other_beams(story, width)]
    least = min(other.fit.misfit for other in others)
    best = next(other for other in others if other.fit.misfit <= AS_GOOD * least)
    return best if best.cause and best.needed * best.fit.excess < told.excess else None


def _other_axes(story: _Story, width: int, centre: float) -> Iterator[_Other]:
    views = story.parallel()
    axis, strays = views.axis()
    moved, shaken = (axis - views.centre) * width, float(strays.std()) * width
    steady = views.misfit(axis)
    advice = f"with the axis at bin {centre + moved:.1f}: check `centre`"
    yield _Other(steady, "centre" if abs(moved) > 2 * LEAST_SHIFT else None, advice)
    aligned = views.misfit(axis + strays)
    if IMPROVEMENT * aligned.excess < steady.excess:
        advice = (
            f"if each view is shifted, by about {shaken:.1f} bins: the views look unaligned, so "
            "align them first"
        )
        yield _Other(aligned, "alignment" if shaken > LEAST_SHIFT else None, advice)


def _without_hardening(story: _Story) -> _Story:
    """Beam hardening is no mistake of the user's, and must not be taken for one."""
    shares = story.sinogram / story.sinogram.max()

    def corrected(strength: float) -> _Story:
        gains = (1 + strength * shares) / (1 + strength / 2)
        return replace(story, sinogram=story.sinogram * gains)

    fit = minimize_scalar(
        lambda x: corrected(x).misfit().misfit, bounds=(0, 1), options={"xatol": 0.02}
    )
    return corrected(fit.x)


def _without_stripes(story: _Story) -> _Story:
    """Nor must a few uneven bins be, which add the same to every view."""
    narrow = story.sinogram - median_filter(story.sinogram, (1, STRIPE_WINDOW))
    return replace(story, sinogram=story.sinogram - np.median(narrow, axis=0))


def _other_arcs(story: _Story) -> Iterator[_Other]:
    views = len(np.unique(story.angles))
    told = np.ptp(story.angles) * views / (views - 1)  # with the last step, as in START:STOP:STEP

    def misfit(arc: float) -> Inconsistency:
        return replace(story, angles=story.angles * arc / told).misfit()

    nearest = min(LIKELY_ARCS, key=lambda arc: misfit(arc).misfit)
    bounds = nearest / ARC_SEARCH, nearest * ARC_SEARCH
    arc = minimize_scalar(lambda x: misfit(x).misfit, bounds=bounds, options={"xatol": 0.2}).x
    advice = f"if the views cover about {arc:.0f}° and not {told:.0f}°: check `angles`"
    yield _Other(misfit(arc), "angles" if abs(arc - told) > 1 else None, advice)


def _other_beams(story: _Story, width: int) -> Iterator[_Other]:
    def misfit(strength: float) -> Inconsistency:
        return replace(story, curvature=strength / story.radius).misfit()

    # Rebinning shortens the arc, and a short enough arc fits anything.
    strongest = min(STRONGEST_FAN, math.radians(np.ptp(story.angles)) * MOST_ARC_LOST / 2)

    def best_fit(sense: int) -> float:
        fit = minimize_scalar(
            lambda x: min(misfit(sense * x).misfit, 1),
            bounds=(0, strongest),
            options={"xatol": 0.003},
        )
        return sense * fit.x

    strength = min(map(best_fit, (1, -1)), key=lambda x: misfit(x).misfit)
    distance = story.radius * width / abs(strength)
    give = f"give `fan='{distance:.0f}:{distance:.0f}:1'`"
    flip = "reverse the detector's bins, or negate `angles`"
    source = f"in a fan beam whose source is about {distance:.0f} bins from the detector"
    if story.curvature:
        yield _Other(misfit(0), "fan", "in a parallel beam: check `fan`")
    if strength > 0:
        advice = f"{source}: {give}, or the true lengths"
    elif story.curvature:
        advice = f"if the fan is mirrored: {flip}"
    else:
        advice = f"{source}, mirrored: {give}, and {flip}"
    fit = misfit(strength)
    is_long = np.ptp(story.angles) > LONG_ARC
    is_one_sided = is_long and misfit(-strength).excess > IMPROVEMENT * fit.excess
    yield _Other(fit, "fan", advice, ONE_SIDED_IMPROVEMENT if is_one_sided else IMPROVEMENT)
