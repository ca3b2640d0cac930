"""Whether a scan fits what was said about it; and if not, which other story fits it better."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import median_filter
from scipy.optimize import minimize_scalar

from ...geometry import Fan
from ...noise import estimate_noise
from ..prepare.air import background
from .consistency import HIGHEST_ORDER, Inconsistency, Story, is_whole, sinusoids

# We seek a cause for a misfit over this share of the data, and this many times the noise's.
SUSPICIOUS_MISFIT, SUSPICIOUS_NOISES = 0.002, 1.5
IMPROVEMENT = 3  # a cause must divide the misfit by this
AS_GOOD = 1.4  # misfits within this factor do not tell two causes apart
# On a long arc less will do for a fan, if its mirror image fails: nothing else is so one-sided.
ONE_SIDED_IMPROVEMENT, LONG_ARC = 1.6, 170
UNEXPLAINED_MISFIT = 0.06  # beam hardening and scatter stay under this share
MOST_SHARED_NOISE = 0.15  # and noise that neighbouring bins share, under this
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


def diagnose(
    sinogram: np.ndarray, angles: ArrayLike, centre: float, fan: Fan | None = None
) -> Diagnosis:
    """Check a scan against the physics, and name the likely cause if it fails.

    The test is the Helgason-Ludwig conditions. A cause is named if it removes most of the misfit:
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

    Examples
    --------
    >>> from psido_utils import Geometry, phantoms
    >>> angles = np.arange(0, 180, 3)
    >>> m = phantoms.ellipse_sinogram([phantoms.Ellipse(0.3, 0.2, 0.4, 0.2)], Geometry(64, angles))
    >>> diagnose(m, angles, 47).cause, diagnose(m, 2 * angles, 47).cause
    (None, 'angles')
    """
    levelled = sinogram - background(sinogram)
    if not is_whole(levelled):
        return Diagnosis()
    story = Story.of(levelled, angles, centre, fan)
    told = story.misfit()
    if math.isinf(told.misfit):
        return Diagnosis()
    passed = Diagnosis(*told)
    # Faults can pass for noise that bins share, but not for noise that they do not.
    white = estimate_noise(levelled[:: math.ceil(len(levelled) / 32)])
    share = white / math.sqrt(np.mean(levelled**2) * levelled.shape[1] / (HIGHEST_ORDER + 1))
    if told.misfit < max(SUSPICIOUS_MISFIT, SUSPICIOUS_NOISES * share):
        return passed

    # The simplest stories come first, and the first that is nearly the best is taken.
    harmless = list(_harmless(story))
    others = [_other_axis(story), *harmless, _other_arc(story), *_other_beams(story)]
    others.append(_shifted(story))
    least = min(other.fit.misfit for other in others)
    best = next(other for other in others if other.fit.misfit <= AS_GOOD * least)
    opening = f"{told.misfit:.1%} of the data fit no object"
    if best.cause and best.needed * best.fit.misfit < told.misfit:
        warning = f"{opening} with these angles, but only {best.fit.misfit:.1%} {best.advice}"
        return Diagnosis(told.misfit, best.fit.noise, best.cause, warning)
    left = min(other.fit for other in harmless)
    if left.misfit > math.hypot(min(left.noise, MOST_SHARED_NOISE + share), UNEXPLAINED_MISFIT):
        warning = (
            f"{opening}, so the image is unreliable: check `angles` and their order, `layout`, "
            "`values` and `fan`, and that the views are aligned"
        )
        return replace(passed, cause="unknown", warning=warning)
    return passed


class _Other(NamedTuple):
    """Another story: its misfit, its cause (``None`` if harmless), and the gain that proves it."""

    fit: Inconsistency
    cause: str | None = None
    advice: str = ""
    needed: float = IMPROVEMENT


def _misfit(story: Story, **changes: Any) -> Inconsistency:
    """That of a changed story, about the axis that suits it."""
    return replace(story, **changes).parallel().with_best_axis().misfit()


def _least(misfit: Callable[[float], Inconsistency], low: float, high: float) -> float:
    search = {"bounds": (low, high), "options": {"xatol": (high - low) / 200}}
    return minimize_scalar(lambda x: min(misfit(x).misfit, 1), **search).x


def _other_axis(story: Story) -> _Other:
    views = story.parallel()
    steady = views.with_best_axis().with_best_axis()
    moved = (steady.centre - views.centre) * story.width
    advice = f"with the axis at bin {(story.centre + 0.5) * story.width - 0.5 + moved:.1f}"
    cause = "centre" if abs(moved) > 2 * LEAST_SHIFT else None
    return _Other(steady.misfit(), cause, f"{advice}: check `centre`")


def _shifted(story: Story) -> _Other:
    views = story.parallel().with_best_shifts()
    waves, centres = sinusoids(views.angles), np.asarray(views.centre)
    shaken = story.width * np.std(centres - waves @ np.linalg.lstsq(waves, centres)[0])
    advice = f"if each view is shifted, by about {shaken:.1f} bins: the views look unaligned"
    return _Other(views.misfit(), "alignment" if shaken > LEAST_SHIFT else None, advice)


def _harmless(story: Story) -> Iterator[_Other]:
    """Beam hardening, uneven bins and a flickering beam are no mistakes of the user's."""
    m = story.sinogram

    def hardened(strength: float) -> Inconsistency:
        return _misfit(story, sinogram=m * (1 + strength * abs(m) / abs(m).max()))

    yield _Other(hardened(_least(hardened, 0, 1)))
    stripes = np.median(m - median_filter(m, (1, STRIPE_WINDOW)), axis=0)
    yield _Other(_misfit(story, sinogram=m - stripes))
    yield _Other(_misfit(story, sinogram=m - m.mean(axis=1, keepdims=True) + m.mean()))
    # Where the data are no logarithm, as in an electron microscope, flicker is a factor.
    if (masses := m.sum(axis=1, keepdims=True)).min() > masses.max() / 2:
        yield _Other(_misfit(story, sinogram=m / masses))


def _other_arc(story: Story) -> _Other:
    views = len(np.unique(story.angles))
    told = np.ptp(story.angles) * views / (views - 1)  # with the last step, as in START:STOP:STEP

    def misfit(arc: float) -> Inconsistency:
        return _misfit(replace(story, angles=story.angles * arc / told).with_best_axis())

    nearest = min(LIKELY_ARCS, key=lambda arc: misfit(arc).misfit)
    arc = _least(misfit, nearest / ARC_SEARCH, nearest * ARC_SEARCH)
    advice = f"if the views cover about {arc:.0f}° and not {told:.0f}°: check `angles`"
    return _Other(misfit(arc), "angles" if abs(arc - told) > 1 else None, advice)


def _other_beams(story: Story) -> Iterator[_Other]:
    def misfit(strength: float) -> Inconsistency:
        return _misfit(story, curvature=strength / story.radius)

    # Rebinning shortens the arc, and a short enough arc fits anything.
    strongest = min(STRONGEST_FAN, math.radians(np.ptp(story.angles)) * MOST_ARC_LOST / 2)
    either_way = _least(misfit, 0, strongest), _least(misfit, -strongest, 0)
    strength = min(either_way, key=lambda x: misfit(x).misfit)
    distance = story.radius * story.width / abs(strength)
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
    is_one_sided = is_long and misfit(-strength).misfit > IMPROVEMENT * fit.misfit
    yield _Other(fit, "fan", advice, ONE_SIDED_IMPROVEMENT if is_one_sided else IMPROVEMENT)
