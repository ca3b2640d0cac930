"""From any sinogram to ΨDONet-A's image, and the range of scans that it was trained for."""

from __future__ import annotations

import math
import threading
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from ..errors import InputError, as_stack, require_positive
from ..geometry import Fan, Geometry
from ..noise import estimate_noise
from ..radon.backprojection import covered_arc
from .frame import Frame
from .scanner import Scanner, directions_seen

SHORTEST_ARC, LONGEST_STEP, SIZES, MOST_NOISE = 40, 6, (64, 2048), 0.05
# A scan that is on a limit must not fall outside by rounding, or by the error of an estimate.
ANGLE_SLACK, NOISE_SLACK = 1.02, 1.2
# Uneven views may leave gaps of up to this many degrees. A wider one is a second missing wedge.
WIDEST_GAP = 15
# The network was trained on images up to this size. A larger one starts from one of half its size.
COARSEST = 256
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
    period = 360 if geometry.fan else 180
    along = np.sort(
        (np.array(geometry.angles) - covered_arc(geometry.angles, period).start + 1e-4) % period
    )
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
            return f"its noise is {level:.0%} of its maximum, over {MOST_NOISE:.0%}"
    return None


def _noise_level(sinogram: np.ndarray) -> float:
    """The noise over the clean maximum, which the highest noisy values exceed by about 2 σ."""
    sigma = estimate_noise(sinogram)
    return sigma / max(sinogram.max() - 2 * sigma, sigma) if sigma else 0.0


class StagedNetwork(Protocol):
    """What a :class:`Solver` needs of a :class:`.PsiDONetA` or a :class:`.NumpyNetwork`."""

    def run(
        self, scanner: Scanner, b: np.ndarray, sigma: float, start: np.ndarray | None = None
    ) -> list[np.ndarray]:
        """One scan's image after the warm-up, which begins at ``start``, and after each stage."""


class Solver:
    """ΨDONet-A for one geometry: it reads the noise, turns the frame, and runs the network.

    An image over 256 pixels wide adds its detail to the image of half its size. Several threads
    may call one solver.

    Parameters
    ----------
    network
        A :class:`.PsiDONetA` or a :class:`.NumpyNetwork`.
    geometry
        Any geometry; :func:`outside_range` says whether the network has seen its like.
    centre
        The bin of the rotation axis, or one for each view. The default is the detector's middle.
    """

    def __init__(
        self, network: StagedNetwork, geometry: Geometry, *, centre: ArrayLike | None = None
    ) -> None:
        self.network, self.geometry, self.centre = network, geometry, centre
        self._pyramids: dict[Geometry, list[Scanner]] = {}
        self._lock = threading.Lock()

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
            read from the data.
        weights
            ``[view, bin]``: around 1 for a typical ray, and 0 for a bad one.

        Returns
        -------
        numpy.ndarray
            ``[..., row, column]``.
        """
        stack = as_stack("the sinogram", sinograms, self.geometry.sinogram_shape)
        images = np.empty((*stack.shape[:-2], *self.geometry.image_shape), np.float32)
        sigmas = np.broadcast_to(np.array(sigma), stack.shape[:-2])
        for index in np.ndindex(sigmas.shape):
            frame, stages = self._run(stack[index], sigmas.item(*index), weights)
            images[index] = frame.back(stages[-1])
        return images

    def stages(self, sinogram: ArrayLike) -> np.ndarray:
        """One scan's image after the warm-up and after each stage: ``[stage, row, column]``."""
        frame, stages = self._run(as_stack("the sinogram", sinogram, self.geometry.sinogram_shape))
        return frame.back(np.stack(stages))

    def _run(
        self, sinogram: np.ndarray, sigma: float | None = None, weights: ArrayLike | None = None
    ) -> tuple[Frame, list[np.ndarray]]:
        """The frame that a sinogram was solved in, and its stages there."""
        frame = Frame(self.geometry)
        scanners = self._pyramid(frame.geometry)
        levels = [_checked(sinogram, sigma, scanners[0].radon.weighted(weights).weights)]
        while len(levels) < len(scanners):
            levels.append(levels[-1].halved())

        stages = self._stages(scanners[-1], levels[-1])
        # Most objects avoid the grid's corners, and then a turned grid need not be larger.
        if frame.is_oblique and _reaches_border(stages[-1]):
            frame = Frame(self.geometry, whole=True)
            scanners = self._pyramid(frame.geometry)
            stages = self._stages(scanners[-1], levels[-1])
        for scanner, data in zip(scanners[-2::-1], levels[-2::-1], strict=True):
            coarse = stages[-1]
            stages = self._stages(scanner, data, _resized(coarse, scanner.geometry.size))
            # The network sees further on the coarser grid, so this one adds only the detail.
            lost = _resized(coarse - _resized(stages[-1], len(coarse)), scanner.geometry.size)
            stages[-1] = np.maximum(stages[-1] + ndimage.gaussian_filter(lost, 1), 0)
        return frame, stages

    def _pyramid(self, geometry: Geometry) -> list[Scanner]:
        """A frame's scanner for each level, from the finest to the coarsest."""
        with self._lock:
            if geometry not in self._pyramids:
                scanners = [Scanner(geometry, centre=self.centre)]
                for _ in range(math.ceil(math.log2(self.geometry.size / COARSEST))):
                    scanners.append(_halved(scanners[-1]))
                self._pyramids[geometry] = scanners
        return self._pyramids[geometry]

    def _stages(
        self, scanner: Scanner, data: _Data, start: np.ndarray | None = None
    ) -> list[np.ndarray]:
        if data.weights is not None:
            scanner = scanner.weighted(data.weights)
        stages = self.network.run(scanner, scanner.backproject(data.sinogram), data.sigma, start)
        # The network may draw something faint from nothing.
        return stages if data.sinogram.any() else [0 * image for image in stages]


class _Data(NamedTuple):
    sinogram: np.ndarray
    sigma: float
    weights: np.ndarray | None

    def halved(self) -> _Data:
        """On bins twice as wide. A mean has less noise, and lengths now count the new bins."""
        sigma = self.sigma / math.sqrt(2) / 2
        if self.weights is None:
            return _Data(_pairs(self.sinogram) / 2, sigma, None)
        sums, weights = _pairs(self.weights * self.sinogram), _pairs(self.weights)
        return _Data(sums / np.where(weights > 0, weights, 1) / 2, sigma, weights)


def _checked(sinogram: np.ndarray, sigma: float | None, weights: np.ndarray | None) -> _Data:
    if weights is not None:
        if not weights.any():
            raise InputError("every ray has the weight zero")
        sinogram = np.where(weights > 0, sinogram, 0)  # a bad ray may hold anything
    if not np.isfinite(sinogram).all():
        raise InputError("the data hold values that are not finite")
    if sigma is None:
        sigma = estimate_noise(sinogram if weights is None else np.sqrt(weights) * sinogram)
    return _Data(sinogram, require_positive("`sigma`", sigma, or_zero=True), weights)


def _pairs(values: np.ndarray) -> np.ndarray:
    """The mean of each two neighbouring bins. An odd last one is dropped."""
    return (values[:, :-1:2] + values[:, 1::2]) / 2


def _halved(scanner: Scanner) -> Scanner:
    """The same field with half the pixels, on the bins of :func:`_pairs`."""
    fine, size = scanner.geometry, math.ceil(scanner.geometry.size / 2)
    fan = fine.fan and Fan(fine.fan.source_distance / 2, fine.fan.detector_distance / 2)
    coarse = Geometry(size, fine.angles, fine.bins // 2, fine.half_width / size, fan)
    return Scanner(coarse, centre=(scanner.radon.centre - 0.5) / 2)


def _resized(image: np.ndarray, size: int) -> np.ndarray:
    return ndimage.zoom(image, size / len(image), order=1, mode="nearest", grid_mode=True)


def _reaches_border(image: np.ndarray) -> bool:
    border = max(image[[0, -1]].max(), image[:, [0, -1]].max())
    return bool(border > BORDER_SHARE * image.max())
