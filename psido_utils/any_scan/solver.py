"""From any sinogram to ΨDONet-A's image, and the range of scans that it was trained for."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cache, partial
from itertools import chain
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import gaussian_filter1d

from ..errors import InputError, as_stack, require_finite, require_positive
from ..geometry import Geometry
from ..noise import coarse_noise, estimate_noise, tv_parameter
from ..radon.backprojection import along_arc
from ..radon.fourier import checked_weights
from ..solvers import tv
from .design import PsiDONetAConfig
from .frame import NEARLY_COMPLETE, Frame, turn_of
from .pyramid import COARSEST, Data, halved, resized
from .scanner import Scanner, directions_seen

SHORTEST_ARC, LONGEST_STEP, SIZES, MOST_NOISE = 40, 6, (64, 2048), 0.05
# A scan that is on a limit must not fall outside by rounding, or by the error of an estimate.
ANGLE_SLACK, NOISE_SLACK = 1.02, 1.2
# Uneven views may leave gaps of up to this many degrees. A wider one is a second missing wedge.
WIDEST_GAP = 15
# A grid is wide if the detector has fewer bins than this many of its half widths.
WIDE = 1.5
# TV loses some contrast, so an image is lifted by this many times the depth that TV finds.
LIFT = 1.3
# An image has outgrown its grid if its border reaches this share of its maximum.
BORDER_SHARE = 0.1


def outside_range(
    geometry: Geometry, sinograms: ArrayLike | None = None, *, kept: int | None = None
) -> str | None:
    """Why a scan is not like those that ΨDONet-A was trained and tested on.

    Parameters
    ----------
    geometry
        The scan's views and the image's grid.
    sinograms
        ``[..., view, bin]``, if their noise is to be judged too.
    kept
        The side of the image in pixels, if it is only the middle of a wider working grid.

    Returns
    -------
    str or None
        The reason, or ``None`` if the scan is within the range.

    Examples
    --------
    >>> outside_range(Geometry(angles=range(30)))
    'its arc of 30° is under 40°'
    >>> outside_range(Geometry(256, range(0, 360, 5)))
    """
    _, arc, step = directions_seen(geometry)
    along = np.sort(along_arc(geometry.angles, 360 if geometry.fan else 180))
    gap = np.diff(along).max(initial=0)
    if len(along) == 1 or step == 0:
        return "it has only one direction of view"
    if arc * ANGLE_SLACK < SHORTEST_ARC:
        return f"its arc of {arc:.3g}° is under {SHORTEST_ARC}°"
    if step > LONGEST_STEP * ANGLE_SLACK:
        return f"its views are {step:.3g}° apart, over {LONGEST_STEP}°"
    if gap > WIDEST_GAP:
        return f"its arc has a gap of {gap:.3g}°, over {WIDEST_GAP}°"
    if not SIZES[0] <= geometry.size <= SIZES[1] and not SIZES[0] <= (kept or 0) <= SIZES[1]:
        return f"its grid of {geometry.size} pixels is not from {SIZES[0]} to {SIZES[1]}"
    if sinograms is not None:
        stack = np.asarray(sinograms)
        level = np.median([_noise_level(one) for one in stack.reshape(-1, *stack.shape[-2:])])
        if level > MOST_NOISE * NOISE_SLACK:
            return f"its noise is over {MOST_NOISE:.0%} of its maximum"
    return None


def _noise_level(sinogram: np.ndarray) -> float:
    """The noise over the clean maximum, which the highest noisy values exceed by about 2 σ."""
    sigma = estimate_noise(sinogram)
    return sigma / max(sinogram.max() - 2 * sigma, sigma) if sigma else 0.0


class StagedNetwork(Protocol):
    """What a :class:`Solver` needs of a :class:`.PsiDONetA` or a :class:`.NumpyNetwork`."""

    config: PsiDONetAConfig

    def run(
        self, scanner: Scanner, b: np.ndarray, sigma: float, start: np.ndarray | None = None
    ) -> Iterable[np.ndarray]:
        """One scan's image after the warm-up, which begins at ``start``, and after each stage."""


class Solver:
    """ΨDONet-A for one geometry: it reads the noise, turns the frame, and runs the network.

    An image over 128 pixels wide starts from the image of half its size. Several threads may call
    one solver.

    Parameters
    ----------
    network
        A :class:`.PsiDONetA` or a :class:`.NumpyNetwork`.
    geometry
        Any geometry; :func:`outside_range` says whether the network has seen its like.
    centre
        The bin of the rotation axis, or one for each view. The default is the detector's middle.
    nonnegative
        Whether the image is known to be.
    """

    def __init__(
        self,
        network: StagedNetwork,
        geometry: Geometry,
        *,
        centre: ArrayLike | None = None,
        nonnegative: bool = True,
    ) -> None:
        self.network, self.geometry = network, geometry
        self.lower = 0 if nonnegative else -math.inf
        # An odd quarter turn would move a missing wedge to where the network has never seen one.
        most = 4 if directions_seen(geometry)[1] >= NEARLY_COMPLETE else 2
        self._turns = np.linspace(0, 360, min(network.config.turns, most), endpoint=False)
        self._scanner, self._halved = cache(partial(Scanner, centre=centre)), cache(halved)

    def __call__(
        self, sinograms: ArrayLike, sigma: ArrayLike | None = None, weights: ArrayLike | None = None
    ) -> np.ndarray:
        """Reconstruct a sinogram or a stack.

        Parameters
        ----------
        sinograms
            ``[..., view, bin]``, of images whose maximum is near 1.
        sigma
            The standard deviation of each one's noise, in a ray of weight 1. By default it is
            read by :func:`.coarse_noise`.
        weights
            ``[view, bin]``: around 1 for a typical ray, and 0 for a bad one.

        Returns
        -------
        numpy.ndarray
            ``[..., row, column]``.
        """
        stack = as_stack("the sinogram", sinograms, self.geometry.sinogram_shape)
        images = np.zeros((*stack.shape[:-2], *self.geometry.image_shape), np.float32)
        sigmas = np.broadcast_to(np.array(sigma), stack.shape[:-2])
        for index in np.ndindex(sigmas.shape):
            data = _checked(self.geometry, stack[index], sigmas.item(*index), weights)
            if data.sinogram.any():  # the network may draw something faint from nothing
                images[index] = np.mean([self._image(data, turn) for turn in self._turns], axis=0)
        return np.maximum(images, self.lower)

    def stages(self, sinogram: ArrayLike, sigma: float | None = None) -> np.ndarray:
        """One scan's image after the warm-up and each stage, with no coarser grid before them."""
        sinogram = as_stack("the sinogram", sinogram, self.geometry.sinogram_shape)
        frame, data = Frame(self.geometry), _checked(self.geometry, sinogram, sigma)
        return frame.back(np.stack(list(self._stages(self._scanner(frame.geometry), data))))

    def in_slab(
        self, start: np.ndarray, sinogram: np.ndarray, sigma: float, weights: ArrayLike | None
    ) -> np.ndarray:
        """Improve TV's image ``start`` of a level slab, which has fewer rows than columns."""
        grid, quarters = self.geometry, round(turn_of(self.geometry) / 90)
        first, angles = np.rot90(start, -quarters), tuple(np.subtract(grid.angles, 90 * quarters))
        scanner = self._scanner(replace(grid, size=first.shape[1], angles=angles), rows=len(first))
        stages = self._stages(scanner, _checked(grid, sinogram, sigma, weights), first)
        image = np.rot90(_last(stages), quarters)
        # No view sees how whole layers differ, so the network would invent that. It stays TV's.
        return np.maximum(image + gaussian_filter1d(start - image, len(start), axis=1), self.lower)

    def _image(self, data: Data, further: float) -> np.ndarray:
        """In a frame that is turned ``further`` degrees."""
        frame = Frame(self.geometry, further=further)
        images = self._coarse_to_fine(self._scanner(frame.geometry), data)
        coarsest = next(images)
        # Most objects avoid the grid's corners, and then a turned grid need not be larger.
        if frame.is_oblique and _reaches_border(coarsest):
            frame = Frame(self.geometry, whole=True, further=further)
            images = self._coarse_to_fine(self._scanner(frame.geometry), data)
        return frame.back(_last(chain([coarsest], images)))

    def _coarse_to_fine(self, scanner: Scanner, data: Data) -> Iterator[np.ndarray]:
        """The image on each grid, up to this scanner's."""
        # A coarser grid would hide how deep a thin negative part is.
        if scanner.geometry.size <= COARSEST or self.lower:
            yield _last(self._stages(scanner, data))
            return
        for coarse in self._coarse_to_fine(self._halved(scanner), data.halved()):
            yield coarse
        yield _last(self._stages(scanner, data, resized(coarse, scanner.geometry.size)))

    def _stages(
        self, scanner: Scanner, data: Data, start: np.ndarray | None = None
    ) -> Iterable[np.ndarray]:
        grid, (m, sigma, weights) = scanner.geometry, data
        if weights is not None:
            scanner = scanner.weighted(weights)
        b, seen = scanner.backproject(m), grid.bins if weights is None else weights.any(0).sum()
        # The warm-up is too short without a bound, or for a grid that is wider than the detector.
        if start is None and (self.lower or seen < WIDE * grid.half_width):
            lam = tv_parameter(scanner.radon, m, sigma)
            start = tv(scanner.radon, m, lam=lam, nonnegative=not self.lower)
        if start is None or not self.lower:
            return self.network.run(scanner, b, sigma, start)
        # The network knows only images from 0 to 1, so lift this one and shrink it.
        lift = -LIFT * min(float(start.min()), 0)
        b, span = b + scanner.normal(np.full_like(start, lift)), 1 + lift
        lifted = self.network.run(scanner, b / span, sigma / span, (start + lift) / span)
        return (span * image - lift for image in lifted)


def _last(stages: Iterable[np.ndarray]) -> np.ndarray:
    return np.array(deque(stages, maxlen=1)[0])


def _checked(
    geometry: Geometry, sinogram: np.ndarray, sigma: float | None = None, weights: Any = None
) -> Data:
    if (weights := checked_weights(weights, geometry)) is not None:
        if not weights.any():
            raise InputError("every ray has the weight zero")
        sinogram = np.where(weights > 0, sinogram, 0)  # a bad ray may hold anything
    require_finite("the sinogram", sinogram)
    if sigma is None:
        sigma = coarse_noise(sinogram, geometry.angles, 1 if weights is None else weights)
    return Data(sinogram, require_positive("`sigma`", sigma, or_zero=True), weights)


def _reaches_border(image: np.ndarray) -> bool:
    border = max(image[[0, -1]].max(), image[:, [0, -1]].max())
    return bool(border > BORDER_SHARE * image.max())
