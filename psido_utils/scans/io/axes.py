"""Which axis of a stored scan holds the views, which the detector's bins, and which the slices."""

import math
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import ndimage, optimize

from ...errors import InputError
from .arrays import MAX_PLANE, check_size, load

AXES = ("slice", "view", "bin")
LIBRARY_AXES = {"skimage": "bin,view", "matlab": "bin,view", "odl": "view,bin"}  # of a sinogram
FEWEST_BINS, FEWEST_LIKELY_BINS = 4, 8
SAMPLED_VIEWS = 8
BLUR = 2  # pixels, by which profiles are smoothed
FAINT = 0.001  # of the data's range: a smaller change is none
# How many times stronger a sign is along one axis than along the other, or than noise.
LIKELY, CLEAR, STARK = 1.25, 2.5, 10

Sign = tuple[float, float]  # its strength, and the strength that noise alone would give it


def name_axes(
    shape: tuple[int, ...], views: int, layout: str | None = None, view_axis: int | None = None
) -> list[str]:
    """Each axis's name: by ``layout``, by the format's ``view_axis``, or by the number of views.

    >>> name_axes((185, 120), views=120), name_axes((120, 2, 640), views=120)
    (['bin', 'view'], ['view', 'slice', 'bin'])
    """
    if len(shape) not in (2, 3) or not all(shape):
        raise InputError(f"a scan has two or three axes, none empty, but this has shape {shape}")
    names = AXES[-len(shape) :]
    if layout:
        axes = LIBRARY_AXES.get(layout, layout).replace(" ", "").split(",")
        if sorted(axes) != sorted(names):
            raise InputError(
                f"`layout` must name {','.join(names)} in some order, or be skimage, matlab or "
                f"odl, not {layout!r}"
            )
    elif view_axis is None and shape.count(views) > 1:
        raise InputError(
            f"more than one axis of the shape {shape} could be the {views} views; say "
            f"`layout='{','.join(names)}'`, or another order, or `layout='skimage'`"
        )
    else:
        if view_axis is None:
            view_axis = shape.index(views) if views in shape else len(shape) - 2
        axes = [name for name in names if name != "view"]
        if np.delete(shape, view_axis)[-1] < FEWEST_LIKELY_BINS:  # MATLAB puts slices last
            axes.reverse()
        axes.insert(view_axis, "view")
    if shape[axes.index("view")] != views:
        raise InputError(f"there are {views} angles, which does not fit a scan of shape {shape}")
    if shape[axes.index("bin")] < FEWEST_BINS:
        raise InputError(f"a scan of shape {shape} with {views} views has too few bins")
    check_size((views, shape[axes.index("bin")]), MAX_PLANE)
    return axes


def read_part(array: Any, axes: list[str], **part: slice) -> np.ndarray:
    """Some slices or views of an array whose ``axes`` have these names: ``[slice, view, bin]``."""
    block = load(array, tuple(part.get(name, slice(None)) for name in axes))
    axes = [name for name in AXES if name not in axes] + axes
    return block[(None,) * (3 - block.ndim)].transpose([axes.index(name) for name in AXES])


def field_axes(field: Any, sides: dict[str, int]) -> list[str]:
    """A flat or dark field is laid out as the scan, with frames in place of views, or none."""
    names = list(sides)
    for axes in (names, names[::-1], [name for name in names if name != "view"]):
        if len(axes) != len(field.shape):
            continue
        own = dict(zip(axes, field.shape, strict=True))
        frames = own.pop("view", 1)
        if frames and all(side == sides[name] for name, side in own.items()):
            check_size((frames, sides["bin"]))
            return axes
    raise InputError(f"a flat or dark field of shape {field.shape} does not fit the scan")


def settle_detector(data: Any, axes: list[str], are_counts: bool) -> list[str]:
    """Swap ``"slice"`` and ``"bin"`` if the data say so, and refuse if they cannot tell.

    Three signs mark the detector. The first counts alone if it is clear.

    1. The views' profile along it changes shape. Each slice has the same mass in every view, so
       the profile along the rotation axis does not, though a shaking stage may shift it.
    2. Its ends are empty, while a rod leaves the picture along the rotation axis.
    3. The profile along it moves more, as with a ball beside the rotation axis.
    """
    sides = dict(zip(axes, data.shape, strict=True))
    if min(sides.get("slice", 1), sides["bin"]) < FEWEST_LIKELY_BINS:
        return axes
    swapped = [{"slice": "bin", "bin": "slice"}.get(name, name) for name in axes]
    views = _sample(data, axes, are_counts)
    if len(views) < 2 or not np.ptp(views):  # there is nothing to reconstruct, either way
        return axes
    shape, crossing, movement = zip(_signs(views), _signs(views.transpose(0, 2, 1)), strict=True)
    by_ends = _vote(crossing, STARK)
    if are_counts:  # the beam's own profile may look like a horizontal rod
        by_ends = max(by_ends, 0)
    # Particles enter a slab's picture as it tilts, so both of its profiles change.
    by_change = _vote(movement, 1) if _vote(movement, 1) == _vote(shape, LIKELY) else 0
    votes = [by_change, by_ends]
    verdict = _vote(shape, CLEAR) or (sum(votes) if any(votes) else _vote(movement, STARK))
    if verdict > 0:
        return axes
    if verdict < 0:
        check_size((sides["view"], sides["slice"]), MAX_PLANE)
        return swapped
    raise InputError(
        f"the data do not tell which axis of the shape {tuple(data.shape)} is the detector; say "
        f"`layout='{','.join(axes)}'` or `layout='{','.join(swapped)}'`"
    )


def _vote(sign: tuple[Sign, ...], ratio: float) -> int:
    """1 if the first axis shows a sign ``ratio`` times as strongly, -1 if the second does, or 0."""
    (first, first_noise), (second, second_noise) = sign
    if first > max(ratio * second, CLEAR * first_noise):
        return 1
    return -1 if second > max(ratio * first, CLEAR * second_noise) else 0


def _sample(data: Any, axes: list[str], are_counts: bool) -> np.ndarray:
    """A few views, as ``[view, slice, bin]`` line integrals without their outliers."""
    last, planes = data.shape[axes.index("view")] - 1, []
    for view in np.unique(np.linspace(0, last, SAMPLED_VIEWS, dtype=int)):
        plane = read_part(data, axes, view=slice(view, view + 1))[:, 0]
        is_valid = np.isfinite(plane) & (plane > 0) if are_counts else np.isfinite(plane)
        if is_valid.any():
            low, middle, high = np.percentile(plane[is_valid], [0.1, 50, 99.9])
            plane = np.clip(np.where(is_valid, plane, middle), low, high)
            plane = -np.log(plane) if are_counts else plane
            planes.append((plane - plane.mean()).astype(np.float32))  # the beam may drift
    return np.array(planes)


def _signs(views: np.ndarray) -> list[Sign]:
    """How strongly each sign says that the last axis is the detector."""
    faint = FAINT * np.ptp(views)
    profiles, ends = views.mean(axis=1), np.median(views[:, [0, -1]], axis=0)
    smooth = ndimage.gaussian_filter1d(profiles, BLUR)
    reshaping = np.median([_misfit(*pair) for pair in pairwise(smooth)])
    crossing = ndimage.gaussian_filter1d(ends, BLUR).std(axis=1).max()
    movement = np.diff(smooth, axis=0).std()
    noise = max(_smoothed_noise(np.diff(profiles, axis=0)), faint)
    beyond_noise = math.sqrt(max(reshaping**2 - noise**2, 0))
    return [(beyond_noise, noise), (crossing, max(_smoothed_noise(ends), faint)), (movement, noise)]


def _misfit(profile: np.ndarray, other: np.ndarray) -> float:
    """How much two profiles differ, after the best shift and brightness of the second."""
    positions = np.arange(len(profile))

    def misfit(shift: float) -> float:
        moved = np.interp(positions + shift, positions, other, left=np.nan, right=np.nan)
        shared = np.isfinite(moved)
        terms = np.column_stack([moved, np.ones_like(moved)])[shared]
        return float(np.std(profile[shared] - terms @ np.linalg.lstsq(terms, profile[shared])[0]))

    reach = len(profile) / 5
    start = min(np.linspace(-reach, reach, 41), key=misfit)
    return optimize.minimize_scalar(misfit, bounds=(start - reach / 20, start + reach / 20)).fun


def _smoothed_noise(lines: np.ndarray) -> float:
    """The deviation of the lines' white noise, after they are smoothed."""
    white = np.diff(lines, 2).std() / math.sqrt(6)
    return white / math.sqrt(2 * math.sqrt(math.pi) * BLUR)
