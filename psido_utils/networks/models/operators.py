"""The linear maps in a block, in ``keras.ops``: ``W``, ``K`` and the filter bank ``Λ_ζ``.

Images and their coefficients are ``[image, row, column]``, laid out as by :class:`.Wavelets`.
"""

from collections.abc import Callable

import numpy as np
import pywt
from keras import ops

from ...wavelets import Wavelets
from ..backend import Tensor, fused
from .parts import depth_to_space


class WaveletTransform:
    """``W``. Each level splits the top left corner of the level before into four subbands."""

    def __init__(self, wavelets: Wavelets) -> None:
        self.size, self.sides = wavelets.size, wavelets.sides
        # Which subbands each scale has: the coarsest has four, and the others three.
        self.bands = [slice(3 * k + 1 if k else 0, 3 * k + 4) for k in range(wavelets.levels)]
        # A row times this matrix is its low-pass half, followed by its high-pass half.
        self._matrices = {
            side: np.hstack(pywt.dwt(np.eye(2 * side, dtype="f4"), wavelets.name, "periodization"))
            for side in self.sides
        }

    def __call__(self, images: Tensor) -> Tensor:
        """Images to their coefficients."""
        for side in reversed(self.sides):
            images = _transform_corner(images, self._matrices[side])
        return images

    def adjoint(self, w: Tensor) -> Tensor:
        """``W*``: coefficients to their images."""
        for side in self.sides:
            w = _transform_corner(w, self._matrices[side].T)
        return w

    def split(self, w: Tensor) -> list[Tensor]:
        """One ``[image, row, column, subband]`` for each scale, from coarse to fine."""
        scales: list[Tensor] = []
        for side in self.sides:
            low, high = slice(0, side), slice(side, 2 * side)
            f, v, h, d = w[:, low, low], w[:, high, low], w[:, low, high], w[:, high, high]
            scales.append(ops.stack([v, h, d] if scales else [f, v, h, d], axis=-1))
        return scales

    def merge(self, scales: list[Tensor]) -> Tensor:
        """The inverse of :meth:`split`."""
        w = scales[0][..., 0]
        for scale in scales:
            v, h, d = ops.unstack(scale[..., -3:], axis=-1)
            w = ops.concatenate(
                [ops.concatenate([w, h], axis=2), ops.concatenate([v, d], axis=2)], axis=1
            )
        return w


def _transform_corner(x: Tensor, matrix: np.ndarray) -> Tensor:
    """Apply the matrix along both axes of the top left corner, and keep the rest."""
    side = len(matrix)
    corner = ops.matmul(ops.matmul(matrix.T, x[:, :side, :side]), matrix)
    top = ops.concatenate([corner, x[:, :side, side:]], axis=2)
    return ops.concatenate([top, x[:, side:]], axis=1)


def convolution_with(kernel: Tensor, is_even: bool = False) -> Callable[[Tensor], Tensor]:
    """The convolution of ``[image, row, column]`` with a kernel of side ``2 n - 1``, or one each.

    It multiplies spectra of period ``2 n``, so that nothing wraps around. Matrix products stand in
    for the FFT, which in XLA is slower at these sizes and can deadlock. ``is_even`` says that a
    half turn leaves the kernel the same.
    """
    kernel = ops.cast(kernel, "float32")
    last = ops.shape(kernel)[-1] // 2
    counts = ops.cumsum(ops.ones(ops.shape(kernel)[-1:])) - 1  # in a graph, only a tensor knows n
    n = counts[last] + 1
    # Whole turns are taken out of the phases first, or float32 would round them.
    phases = np.pi / n * ops.mod((counts[: last + 1, None] + 0.5) * (counts - (n - 1)), 2 * n)
    cos, sin = ops.cos(phases), ops.sin(phases)
    # In this order, a flip exchanges each cosine with its sine, as the kernel's odd part does.
    forth = ops.vstack([cos, ops.flip(sin, 0)])[:, last:]
    even, odd = ops.vstack([cos, ops.flip(cos, 0)]) / n, ops.vstack([-sin, ops.flip(sin, 0)]) / n
    parts: dict = {(): (even, even), (1, 2): (odd, odd)}
    parts |= {} if is_even else {(1,): (odd, even), (2,): (even, odd)}
    factors = {axes: left @ kernel @ ops.transpose(right) for axes, (left, right) in parts.items()}

    def product(spectrum: Tensor) -> Tensor:
        return sum(
            f * (ops.flip(spectrum, axes) if axes else spectrum) for axes, f in factors.items()
        )

    back, multiply = ops.transpose(forth), product if is_even else fused(product)
    return lambda images: back @ (multiply(forth @ (images @ back)) @ forth)


def filter_scale(taps: Tensor, source: Tensor, target_side: int) -> Tensor:
    """What the subbands of one scale add to those of another: upsample, convolve, downsample.

    ``taps`` is ``[target, source, tau, tau]``, and a scale is ``[image, row, column, subband]``.
    """
    if (factor := target_side // source.shape[1]) > 1:
        # Each coefficient becomes the first of factor × factor; the others are zero.
        zeros = (factor**2 - 1) * source.shape[-1]
        source = depth_to_space(ops.pad(source, [[0, 0]] * 3 + [[0, zeros]]), factor)
    # ops.conv correlates, so the filters are flipped. Its stride is the downsampling.
    flipped = ops.transpose(ops.flip(taps, (2, 3)), [2, 3, 1, 0])
    tau, stride = taps.shape[-1], source.shape[1] // target_side
    margin = [(tau - 1) // 2, tau // 2]
    padded = ops.pad(source, [[0, 0], margin, margin, [0, 0]])
    return ops.conv(padded, flipped, stride, data_format="channels_last")


class Operators:
    """The maps that a :class:`.Block` is written in.

    ``normal`` applies ``A*A`` to images, scaled to norm 1. ΨDONet-F has the ``centres`` of the
    bowtie filters of ``K`` too, as ``[target, source, tau, tau]``.
    """

    def __init__(
        self, wavelets: Wavelets, normal: Callable[[Tensor], Tensor], centres: np.ndarray | None
    ) -> None:
        self.W, self.normal, self.centres = WaveletTransform(wavelets), normal, centres

    def K(self, w: Tensor) -> Tensor:
        """``W A*A W* w``."""
        return self.W(self.normal(self.W.adjoint(w)))

    def frame(self, w: Tensor) -> Tensor:
        """``K w`` without the centre of each filter. Only ΨDONet-F has it."""
        return self.K(w) - self.Lambda(ops.convert_to_tensor(self.centres), w)

    def Lambda(self, zeta: Tensor, w: Tensor) -> Tensor:
        """``Λ_ζ w``: each subband is the sum of a convolution with every subband."""
        scales, bands, results = self.W.split(w), self.W.bands, []
        for side, targets in zip(self.W.sides, bands, strict=True):
            pairs = zip(bands, scales, strict=True)
            results.append(sum(filter_scale(zeta[targets, b], scale, side) for b, scale in pairs))
        return self.W.merge(results)
