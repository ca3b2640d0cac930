"""From any sinogram to ΨDONet-A's image, and the range of scans that it was trained for."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError, as_stack
from ..geometry import Geometry
from ..noise import estimate_noise
from ..radon.backprojection import covered_arc
from .frame import Frame
from .scanner import Scanner, directions_seen

SHORTEST_ARC, LONGEST_STEP, SIZES, MOST_NOISE = 40, 6, (64, 512), 0.05
# A scan that is on a limit must not fall outside by rounding, or by the error of an estimate.
ANGLE_SLACK, NOISE_SLACK = 1.02, 1.2
# Uneven views may leave gaps of up to this many degrees. A wider one is a second missing wedge.
WIDEST_GAP = 15
# A short arc leaves the object's length open, so it is solved on a grid wider than the image.
WIDEST_WORKING_GRID = 768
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
    is_widened = kept is not None and kept <= SIZES[1]
    if not SIZES[0] <= geometry.size <= (WIDEST_WORKING_GRID if is_widened else SIZES[1]):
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
    """What a :class:`Solver` needs of :class:`.PsiDONetA`, without importing TensorFlow."""

    def reconstruct_stages(self, inputs: Mapping[str, np.ndarray]) -> np.ndarray:
        """``[stage, image, row, column]``."""


class Solver:
    """ΨDONet-A for one geometry: it reads the noise, turns the frame, and runs the network.

    Parameters
    ----------
    network
        A :class:`.PsiDONetA` or a :class:`.NumpyNetwork`.
    geometry
        Any geometry; :func:`outside_range` says whether the network has seen its like.
    """

    def __init__(self, network: StagedNetwork, geometry: Geometry) -> None:
        self.network, self.geometry = network, geometry
        self._frames: dict[bool, tuple[Frame, Scanner]] = {}

    def __call__(self, sinograms: ArrayLike, sigma: ArrayLike | None = None) -> np.ndarray:
        """Reconstruct a sinogram or a stack.

        Parameters
        ----------
        sinograms
            ``[..., view, bin]``, of images whose maximum is near 1.
        sigma
            The standard deviation of each one's noise. By default it is read from the data.

        Returns
        -------
        numpy.ndarray
            ``[..., row, column]``.
        """
        stack = as_stack("the sinogram", sinograms, self.geometry.sinogram_shape)
        leading = stack.shape[:-2]
        flat = stack.reshape(-1, *stack.shape[-2:])
        sigmas = None if sigma is None else np.broadcast_to(sigma, leading).ravel()
        images = [frame.back(stages[-1]) for frame, stages in self._run(flat, sigmas)]
        return np.array(images, np.float32).reshape(*leading, *self.geometry.image_shape)

    def stages(self, sinogram: ArrayLike) -> np.ndarray:
        """One scan's image after the warm-up and after each stage: ``[stage, row, column]``."""
        one = as_stack("the sinogram", sinogram, self.geometry.sinogram_shape)
        frame, stages = next(self._run(one[None]))
        return frame.back(stages)

    def _frame(self, whole: bool) -> tuple[Frame, Scanner]:
        if whole not in self._frames:
            frame = Frame(self.geometry, whole)
            self._frames[whole] = frame, Scanner(frame.geometry)
        return self._frames[whole]

    def _run(
        self, stack: np.ndarray, sigmas: np.ndarray | None = None
    ) -> Iterator[tuple[Frame, np.ndarray]]:
        """For each sinogram, the frame that it was solved in, and its stages there."""
        if not np.isfinite(stack).all():
            raise InputError("the data hold values that are not finite")
        # Most objects avoid the grid's corners, and then a turned grid need not be larger.
        tight, tight_scanner = self._frame(whole=False)
        # A stack is backprojected much faster at once than slice by slice.
        backprojections = tight_scanner.backproject([tight.data(m) for m in stack])
        for index, (sinogram, b) in enumerate(zip(stack, backprojections, strict=True)):
            sigma = estimate_noise(sinogram) if sigmas is None else sigmas[index]
            frame, stages = tight, self._stages(tight_scanner, b, sigma)
            if frame.is_oblique and _reaches_border(stages[-1]):
                frame, scanner = self._frame(whole=True)
                stages = self._stages(scanner, scanner.backproject(frame.data(sinogram)), sigma)
            # The network may draw something faint from nothing.
            yield frame, stages if sinogram.any() else np.zeros_like(stages)

    def _stages(self, scanner: Scanner, b: np.ndarray, sigma: float) -> np.ndarray:
        return self.network.reconstruct_stages(scanner.inputs(b[None], sigma))[:, 0]


def _reaches_border(image: np.ndarray) -> bool:
    border = max(image[[0, -1]].max(), image[:, [0, -1]].max())
    return bool(border > BORDER_SHARE * image.max())
