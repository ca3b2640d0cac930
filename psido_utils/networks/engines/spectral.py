"""A bank of filters between subbands, applied in the Fourier domain by matrix products.

A subband of side n is evaluated at the frequencies (±ω_k, ω_l), with ω_k = 2π(k + ¼)/n and
k, l < n. These are half of the odd frequencies of period 2n, and the other half are their
conjugates, so a product of spectra is a convolution that does not wrap around. Doubling ω_k gives
a frequency of the next coarser grid. Upsampling therefore repeats a spectrum, and downsampling
adds up the *aliases* that double to the same frequency.

Matrix products replace the FFT because XLA's CPU FFT is slower at these sizes and can deadlock.

The subbands of one scale are held together as ``[row, image, subband, column]``, where both
products of the 2D transform need no transposition. Their spectrum is ``[row frequency, row alias,
column alias, image, subband, real or imaginary, column frequency]``, with the frequencies of the
coarsest grid. The filters between two scales have target and source for image and subband.

Each stage is compiled on its own. Given the whole block, XLA fuses the stages into loops that
recompute their inputs, which is several times slower and takes longer to compile.
"""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
import tensorflow as tf

Scales = list[tf.Tensor]
compiled = tf.function(jit_compile=True, autograph=False)
# Beyond this many terms a sum becomes a loop, which compiles faster and runs slower.
LONGEST_UNROLLED_SUM = 32


def _shape(tensor: tf.Tensor) -> list[int]:
    """The shape for ``tf.reshape``. Keras leaves the size of a ragged batch unknown: that is -1."""
    return [-1 if length is None else length for length in tensor.shape]


def _times_i(spectrum: tf.Tensor) -> tf.Tensor:
    return tf.reverse(spectrum, [-2]) * [[-1.0], [1.0]]


class Transform:
    """The Fourier transform of samples at ``positions``, on the grid of side ``side``."""

    def __init__(self, positions: np.ndarray, side: int, coarsest: int) -> None:
        self.samples, self.coarsest, self.aliases = len(positions), coarsest, side // coarsest
        # In bit-reversed order, the aliases of a coarser grid's frequency are neighbours.
        order = np.zeros(1)
        while len(order) < self.aliases:
            order = np.concatenate([2 * order, 2 * order + 1])
        index = np.arange(coarsest)[:, None] + coarsest * order
        phase = 2 * np.pi / side * (index[..., None] + 0.25) * positions
        # A tap further away than the grid is wide meets no coefficient.
        waves = np.stack([np.cos(phase), np.sin(phase)]) * (abs(positions) < side)
        self.rows = waves.reshape(2 * side, -1).astype(np.float32)
        self.columns = waves.transpose(0, 2, 1, 3).reshape(2 * side, -1).astype(np.float32)

    def __call__(self, values: tf.Tensor) -> tf.Tensor:
        """``[row, image, subband, column]`` to its spectrum."""
        r, n, subbands = self.aliases, self.coarsest, values.shape[2]
        product = tf.reshape(values, [-1, self.samples]) @ self.columns.T
        product = tf.matmul(self.rows, tf.reshape(product, [self.samples, -1]))
        product = tf.reshape(product, [2, n * r, -1, 2, r, n])
        product = tf.transpose(product, [0, 1, 4, 2, 3, 5])
        signs = np.array([1, -1], np.float32).reshape(2, 1, 1, 1, 1, 1)
        spectrum = product[:1] + signs * _times_i(product[1:])
        return tf.reshape(spectrum, [2 * n, r, r, -1, subbands, 2, n])

    def adjoint(self, spectrum: tf.Tensor) -> tf.Tensor:
        """The transpose, which is the inverse times ``2 * side**2``."""
        r, n = self.aliases, self.coarsest
        halves = tf.transpose(tf.reshape(spectrum, [2, n * r, r, -1, 2, n]), [0, 1, 3, 4, 2, 5])
        plus, minus = halves[:1], halves[1:]
        turned = tf.reverse(minus - plus, [3]) * np.array([-1, 1], np.float32).reshape(2, 1, 1)
        is_cosine = np.array([1, 0], np.float32).reshape(2, 1, 1, 1, 1, 1)
        waves = is_cosine * (plus + minus) + (1 - is_cosine) * turned  # from ±ω to cos and sin
        product = tf.matmul(self.rows.T, tf.reshape(waves, [len(self.rows), -1]))
        product = tf.reshape(product, [-1, len(self.columns)]) @ self.columns
        return tf.reshape(product, [self.samples, -1, spectrum.shape[4], self.samples])


def _contract(
    left: tf.Tensor, right: tf.Tensor, axes: tuple[int, int], conjugate: bool
) -> tf.Tensor:
    """Multiply two spectra as small complex matrices, over axis 3 or 4 of each.

    The result has the other axis of ``left``, then that of ``right``, which is conjugated if
    asked. It lives on the finer of the two grids: the coarser spectrum is repeated.
    """
    shared, aliases = sorted([left.shape[1], right.shape[1]])
    frequencies, count = left.shape[-1], left.shape[axes[0]]

    def spread(spectrum: tf.Tensor, *matrix_shape: int) -> tf.Tensor:
        extra = spectrum.shape[1] // shared
        grid = [2 * frequencies * shared, extra, shared, extra]
        return tf.reshape(spectrum, [*grid, *matrix_shape, 2, frequencies])

    def product(a: tf.Tensor, b: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        a, b = spread(a, _shape(a)[3], 1), spread(b, 1, _shape(b)[3])
        return a * b[..., :1, :], _times_i(a) * b[..., 1:, :]

    if count is not None and count <= LONGEST_UNROLLED_SUM:
        terms = map(product, tf.unstack(left, axis=axes[0]), tf.unstack(right, axis=axes[1]))
        by_real, by_imaginary = map(sum, zip(*terms, strict=True))
    else:

        def term(k: tf.Tensor | int) -> tuple[tf.Tensor, tf.Tensor]:
            return product(tf.gather(left, k, axis=axes[0]), tf.gather(right, k, axis=axes[1]))

        _, (by_real, by_imaginary) = tf.while_loop(
            lambda k, _: k < tf.shape(left)[axes[0]],
            lambda k, total: (k + 1, tuple(map(tf.add, total, term(k)))),
            (1, term(0)),
        )
    total: tf.Tensor = by_real - by_imaginary if conjugate else by_real + by_imaginary
    return tf.reshape(total, [2 * frequencies, aliases, aliases, *_shape(total)[4:]])


def _fold(spectrum: tf.Tensor, aliases: int) -> tf.Tensor:
    """Downsample to the grid that has ``aliases`` aliases along each axis."""
    rows, extra = spectrum.shape[0], spectrum.shape[1] // aliases
    parts = tf.reshape(spectrum, [rows, aliases, extra, aliases, extra, -1])
    total = sum(parts[:, :, i, :, j] for i, j in np.ndindex(extra, extra))
    return tf.reshape(total, [rows, aliases, aliases, *_shape(spectrum)[3:]])


class SpectralBank:
    """Filters between scales whose subbands have these ``sides``, from coarse to fine.

    Lists of filters run over the pairs ``(target scale, source scale)`` of :attr:`pairs`.
    """

    def __init__(self, sides: Sequence[int]) -> None:
        self.sides = sides
        self.pairs = list(np.ndindex(len(sides), len(sides)))
        self.transforms = [Transform(np.arange(side), side, sides[0]) for side in sides]

    def _filter_transforms(self, width: int) -> list[tuple[Transform, float]]:
        """Each pair's transform, and the normalisation of the inverse, which is cheapest here."""
        offsets, sides = np.arange(width) - width // 2, [self.sides[max(p)] for p in self.pairs]
        return [(Transform(offsets, side, self.sides[0]), 0.5 / side**2) for side in sides]

    def transform_filters(self, filters: Scales, fixed: Scales | None = None) -> Scales:
        """The spectra of filters ``[target, source, row, column]``, plus the ``fixed`` spectra.

        Offset zero is at ``width // 2``. This runs uncompiled, for filters that never change.
        """
        transforms = self._filter_transforms(filters[0].shape[-1])
        spectra = [
            transform(scale * tf.transpose(taps, [2, 0, 1, 3]))
            for (transform, scale), taps in zip(transforms, filters, strict=True)
        ]
        return list(map(tf.add, spectra, fixed)) if fixed else spectra

    @compiled
    def _analyse_filters(self, filters: Scales, fixed: Scales | None) -> Scales:
        return self.transform_filters(filters, fixed)

    @compiled
    def _synthesise_filters(self, spectra: Scales, width: int) -> Scales:
        return [
            scale * tf.transpose(transform.adjoint(spectrum), [1, 2, 0, 3])
            for (transform, scale), spectrum in zip(
                self._filter_transforms(width), spectra, strict=True
            )
        ]

    def learned_spectra(self, filters: Scales, fixed: Scales | None) -> Scales:
        """:meth:`transform_filters`, compiled, and with a gradient by ``filters``."""

        @tf.custom_gradient
        def transform(*taps: tf.Tensor) -> tuple[Scales, Any]:
            def backward(*upstream: tf.Tensor) -> Scales:
                return self._synthesise_filters(list(upstream), taps[0].shape[-1])

            return self._analyse_filters(list(taps), fixed), backward

        return transform(*filters)

    @compiled
    def _analyse(self, scales: Scales) -> Scales:
        return [transform(x) for transform, x in zip(self.transforms, scales, strict=True)]

    @compiled
    def _multiply(self, filters: Scales, spectra: Scales, adjoint: bool) -> list[Scales]:
        """For each scale, what every scale sends to it."""
        products: list[Scales] = [[] for _ in spectra]
        for pair, spectrum in zip(self.pairs, filters, strict=True):
            target, source = pair[::-1] if adjoint else pair
            axes = (4, 3 if adjoint else 4)
            products[target].append(_contract(spectra[source], spectrum, axes, adjoint))
        return products

    @compiled
    def _collect(self, products: list[Scales]) -> Scales:
        return [sum(_fold(p, 2**scale) for p in parts) for scale, parts in enumerate(products)]

    @compiled
    def _synthesise(self, spectra: Scales) -> Scales:
        return [transform.adjoint(x) for transform, x in zip(self.transforms, spectra, strict=True)]

    @compiled
    def _correlate(self, targets: Scales, sources: Scales) -> Scales:
        return [_contract(targets[t], sources[s], (3, 3), True) for t, s in self.pairs]

    def __call__(self, filters: Scales, scales: Scales) -> Scales:
        """Apply the filters with these spectra."""

        def mix(spectra: Scales, adjoint: bool) -> Scales:
            products = self._multiply(filters, spectra, adjoint)
            return self._synthesise(self._collect(products))

        # The automatic gradient would be made of reductions, which XLA runs ten times slower.
        @tf.custom_gradient
        def apply(*arguments: tf.Tensor) -> tuple[Scales, Any]:
            sources = self._analyse(list(arguments[: len(scales)]))

            def backward(*upstream: tf.Tensor) -> Scales:
                targets = self._analyse(list(upstream))
                return mix(targets, True) + self._correlate(targets, sources)

            return mix(sources, False), backward

        return tf.nest.flatten(apply(*scales, *filters))


@cache
def spectral_bank(sides: tuple[int, ...]) -> SpectralBank:
    """One bank for all networks of this shape, so that they share its compiled stages."""
    return SpectralBank(sides)
