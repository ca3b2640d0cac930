"""ΨDONet-F and ΨDONet-O: one block, and two ways to give it its parameters."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import tensorflow as tf
from numpy.typing import ArrayLike

from ..bowties import FilterBank, centre_offsets
from ..convolution import Convolution
from ..errors import InputError, as_stack, require_count
from ..wavelets import Wavelets
from .base import Network
from .native import NativeBlocks
from .spectral import ImageConvolution, Scales, compiled, spectral_bank
from .subbands import ScaleTransform

ENGINES = ("tensorflow", "c")
# From this many images on, a batch gains more from a second core than it loses by being halved.
SMALLEST_HALVED_BATCH = 8


@dataclass(frozen=True)
class PsiDONetConfig:
    """The architecture. The defaults are the paper's ΨDONet-O.

    Attributes:
        variant: ``"F"`` or ``"O"``.
        positive: Keep the thresholds positive, by learning their logarithm.
        sets: The number of parameter sets.
        blocks_per_set: The number of consecutive blocks that share one set.
        tau: The side of the learned filters, odd or even.
        wavelet: An orthogonal wavelet of PyWavelets. ΨDONet-F needs Haar.
        levels: The number of wavelet levels.
        start: ``"paper"`` starts from the paper's ISTA and learns each parameter as it stands.
            ``"tuned"`` starts from a faster ISTA, and learns each in a unit that suits it. This
            changes the optimisation, not the functions that the network can be.
    """

    variant: str = "O"
    positive: bool = False
    sets: int = 40
    blocks_per_set: int = 3
    tau: int = 32
    wavelet: str = "haar"
    levels: int = 3
    start: str = "tuned"

    def __post_init__(self) -> None:
        if self.variant not in ("F", "O"):
            raise InputError(f"variant must be 'F' or 'O', not {self.variant!r}")
        if self.start not in ("paper", "tuned"):
            raise InputError(f"start must be 'paper' or 'tuned', not {self.start!r}")
        for name in ("sets", "blocks_per_set", "tau", "levels"):
            require_count(name, getattr(self, name))


class Parameters(NamedTuple):
    """The paper's parameters, by set; ``zeta`` is ``[set, target, source, tau, tau]``."""

    alpha: Any
    beta: Any
    gamma: Any
    zeta: Any


def soft_threshold(z: tf.Tensor, gamma: tf.Tensor) -> tf.Tensor:
    """The paper's threshold, which pushes values away from zero if ``gamma`` is negative."""
    sign = tf.where(z >= 0, 1.0, -1.0)
    return sign * tf.maximum(sign * z - gamma, 0.0)


@compiled
def _shrink(w: Scales, b: Scales, filtered: Scales, scalars: tf.Tensor) -> Scales:
    alpha, gain, gamma = tf.unstack(scalars)
    terms = zip(w, b, filtered, strict=True)
    return [soft_threshold(w + alpha * b - gain * filtered, gamma) for w, b, filtered in terms]


@compiled
def _shrink_gradient(upstream: Scales, *arguments: Any) -> list[tf.Tensor]:
    with tf.GradientTape() as tape:
        tape.watch(arguments)
        result = _shrink.python_function(*arguments)
    return tf.nest.flatten(tape.gradient(result, arguments, upstream))


def _update(*arguments: Any) -> Scales:
    """:func:`_shrink`, which keeps only its arguments for the gradient, and not every step."""

    @tf.custom_gradient
    def update(*flat: tf.Tensor) -> tuple[Scales, Any]:
        nested = tf.nest.pack_sequence_as(arguments, flat)
        return _shrink(*nested), lambda *upstream: _shrink_gradient(list(upstream), *nested)

    return tf.nest.flatten(update(*tf.nest.flatten(arguments)))


def _tap_units(wavelets: Wavelets, tau: int) -> np.ndarray:
    """The unit of each tap, ``[target, source, tau, tau]``, chosen on the validation set.

    Adam moves all variables equally fast. That is too fast for the many far taps, and for those
    that read a subband with large coefficients.
    """
    by_offset = 1 / (1 + abs(centre_offsets(tau)) / 2.5)
    strides = np.array([wavelets.size / band.side for band in wavelets.subbands])
    typical_size = (strides / 4) ** 1.5
    typical_size[0] *= 4
    by_pair = 0.7 * np.outer(typical_size**0.3, 1 / typical_size)
    return by_pair[:, :, None, None] * np.outer(by_offset, by_offset)


class PsiDONet(Network):
    """ISTA unrolled in the wavelet domain, with learned steps, thresholds and filters.

    With ``K = W A*A W*`` and ``b = W A*m``, a block is

    - F: ``w ← S_γ(w + α (b - β (frame of K + Λ_ζ) w))``, where ζ starts as the centre of ``K``;
    - O: ``w ← S_γ(w + α (b - K w) + β Λ_ζ w)``.

    Either starts as ISTA. ``kernel`` is that of ``A*A``. For O, ``normal`` may apply ``A*A`` in
    its place, as :class:`OdlNormal` does. ``engine="c"`` runs the blocks in C, on the CPU.

    >>> from psido_utils import Geometry, Radon
    >>> network = PsiDONet(Radon(Geometry(32)).kernel, PsiDONetConfig("F", sets=2, tau=5))
    >>> network.method, network.parameters().zeta.shape
    ('psidonet-f', (2, 10, 10, 5, 5))
    """

    def __init__(
        self,
        kernel: Convolution | ArrayLike,
        config: PsiDONetConfig | None = None,
        *,
        normal: Callable[[tf.Tensor], tf.Tensor] | None = None,
        engine: str = "tensorflow",
        seed: int = 0,
    ) -> None:
        config = config or PsiDONetConfig()
        super().__init__(kernel, config)
        self.wavelets = wavelets = Wavelets(self.size, config.wavelet, config.levels)
        if engine not in ENGINES:
            raise InputError(f"unknown engine {engine!r}: choose from {', '.join(ENGINES)}")
        if normal and config.variant == "F":
            raise InputError("ΨDONet-F applies A*A by its filters: only O takes `normal`")
        if engine == "c" and (normal or not wavelets.is_haar):
            raise InputError("the C engine needs Haar wavelets, and takes no `normal`")
        self._transform, self._bank = ScaleTransform(wavelets), spectral_bank(wavelets.sides)
        self._normal, self._native, self._fixed = normal, None, None
        if config.variant == "O" and not wavelets.is_haar:
            self._normal = normal or ImageConvolution(self.kernel)
        if self._normal is None:
            bowties = FilterBank.from_kernel(self.kernel / self.kernel_norm, wavelets)
            self._centres = bowties.centre_taps(config.tau) if config.variant == "F" else None
            if engine == "c":
                self._native = NativeBlocks(bowties, config.blocks_per_set)
            else:
                whole = tf.constant(bowties.centre_taps(self.size), tf.float32)
                self._fixed = tuple(self._bank.transform_filters(self._by_scales(whole)))
        self._add_parameters(np.random.default_rng(seed))
        self._unroll = tf.function(self._all_sets, autograph=False)
        self._step = tf.function(self._one_set, autograph=False)

    def _add_parameters(self, rng: np.random.Generator) -> None:
        config, bands = self.config, len(self.wavelets.subbands)
        taps = np.zeros((config.sets, bands, bands, config.tau, config.tau))
        if config.start == "paper":
            start, units = [1 / 5, 1.0, 2e-6 / 5], [1.0, 1.0, 1.0]
            tap_units = np.ones(taps.shape[1:])
            if config.variant == "O":
                # With β = 0, zero filters would get no gradient. This range is Glorot's.
                start[1], taps = 0.0, rng.uniform(-1, 1, taps.shape) * 3**0.5 / config.tau
        else:
            start = [1.5, 1.0, 1e-3]
            units = [10.0, 1.0 if config.variant == "O" else 0.1, 0.02]
            tap_units = _tap_units(self.wavelets, config.tau)
            tap_units /= start[0] if config.variant == "F" else 1
            units[2] = 8.0 if config.positive else units[2]
        start[2] = np.log10(start[2]) if config.positive else start[2]
        # The units are stored with the weights, so that a file never depends on today's choice.
        self.units = self.new_weight("units", np.c_[units], trainable=False)
        self.tap_units = self.new_weight("tap_units", tap_units, trainable=False)
        self.scalars = self.new_weight(
            "scalars", np.c_[start] / np.c_[units] * np.ones(config.sets)
        )
        self.taps = self.new_weight("taps", taps)

    @property
    def method(self) -> str:
        return f"psidonet-{self.config.variant.lower()}{'+' * self.config.positive}"

    def _learned(self) -> Parameters:
        """As :meth:`parameters`, but as tensors, and for F without the centre of ``K``."""
        alpha, beta, gamma = tf.unstack(self.scalars * self.units)
        gamma = 10**gamma if self.config.positive else gamma
        return Parameters(alpha, beta, gamma, self.taps * self.tap_units)

    def parameters(self) -> Parameters:
        """α, β, γ and ζ as the paper defines them, as numpy arrays."""
        alpha, beta, gamma, zeta = (np.array(value) for value in self._learned())
        centres = self._centres if self.config.variant == "F" else 0
        return Parameters(alpha, beta, gamma, zeta + centres)

    def _common_form(self) -> tuple[tf.Tensor, tf.Tensor]:
        """Write either variant as ``w ← S_γ(w + α b - gain (K + Λ) w)``: one bank a block."""
        alpha, beta, gamma, taps = self._learned()
        if self.config.variant == "F":
            return tf.stack([alpha, alpha * beta, gamma]), taps
        gain = alpha + tf.where(abs(alpha) < 1e-6, 2e-6, 0.0)
        return tf.stack([alpha, gain, gamma]), taps * tf.reshape(-beta / gain, [-1, 1, 1, 1, 1])

    def _by_scales(self, taps: tf.Tensor) -> Scales:
        slices = self._transform.subband_slices
        return [taps[slices[target], slices[source]] for target, source in self._bank.pairs]

    def _one_set(
        self, w: list[Scales], b: list[Scales], scalars: tf.Tensor, taps: tf.Tensor
    ) -> list[Scales]:
        """The blocks of one parameter set, on each share of the batch."""
        fixed = list(self._fixed) if self._fixed else None
        spectra = self._bank.learned_spectra(self._by_scales(taps), fixed)
        return [self._blocks(*share, scalars, spectra) for share in zip(w, b, strict=True)]

    def _blocks(self, w: Scales, b: Scales, scalars: tf.Tensor, spectra: Scales) -> Scales:
        for _ in range(self.config.blocks_per_set):
            filtered = self._bank(spectra, w)
            if self._normal:
                image = self._normal(self._transform.adjoint(w)) / self.kernel_norm
                filtered = list(map(tf.add, filtered, self._transform(image)))
            w = _update(w, b, filtered, scalars)
        return w

    def _shares(self, inputs: tf.Tensor) -> list[tf.Tensor]:
        """Halves that run side by side, since one compiled stage barely uses a second CPU core."""
        count = inputs.shape[0] or 0
        if count < SMALLEST_HALVED_BATCH or self._normal or tf.config.get_visible_devices("GPU"):
            return [inputs]
        # An odd batch repeats an image, so that one shape is compiled and not two.
        return tf.split(tf.concat([inputs, inputs[: count % 2]], 0), 2)

    def _all_sets(self, inputs: tf.Tensor, scalars: tf.Tensor, taps: tf.Tensor) -> tf.Tensor:
        b = [self._transform(share) for share in self._shares(inputs / self.kernel_norm)]
        w = tf.foldl(
            lambda w, parameters: self._one_set(w, b, *parameters),
            (tf.transpose(scalars), taps),
            tf.nest.map_structure(tf.zeros_like, b),
            parallel_iterations=2,
        )
        return tf.concat([self._transform.adjoint(share) for share in w], 0)[: inputs.shape[0]]

    def call(self, inputs: tf.Tensor, training: bool = False) -> tf.Tensor:
        """``A*m`` to the image ``W* w`` after the last block."""
        if self._native is None:
            return self._unroll(inputs, *self._common_form())
        b = self._transform.flatten(self._transform(inputs / self.kernel_norm))
        w = self._native(b, *self._common_form(), train=bool(training))
        return self._transform.adjoint(self._transform.unflatten(w))

    def iterates(self, backprojection: ArrayLike) -> np.ndarray:
        """One image after each parameter set, as ``[set, row, column]``."""
        if self._native:
            raise InputError("only the tensorflow engine shows the iterates")
        image = as_stack("the backprojection", backprojection, (self.size, self.size))
        if image.ndim != 2:
            raise InputError("iterates takes one backprojection, not a stack")
        b = self._transform(tf.constant(image[None] / self.kernel_norm, tf.float32))
        w, images = [tf.zeros_like(scale) for scale in b], []
        scalars, taps = self._common_form()
        for index in range(self.config.sets):
            (w,) = self._step([w], [b], scalars[:, index], taps[index])
            images.append(self._transform.adjoint(w)[0])
        return np.stack(images)
