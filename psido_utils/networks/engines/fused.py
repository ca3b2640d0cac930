"""The TensorFlow engine: one bank a block, in the Fourier domain, in stages that XLA compiles."""

from typing import Any

import numpy as np
import tensorflow as tf

from ...bowties import FilterBank
from ...c_engine.calls import CommonForm
from ...wavelets import Wavelets
from ..models.operators import WaveletTransform
from .spectral import Scales, compiled, spectral_bank

# From this many images on, a batch gains more from a second core than it loses by being halved.
SMALLEST_HALVED_BATCH = 8


@compiled
def _shrink(
    w: Scales, b: Scales, filtered: Scales, alpha: tf.Tensor, gain: tf.Tensor, gamma: tf.Tensor
) -> Scales:
    results = []
    for own_w, own_b, own_filtered in zip(w, b, filtered, strict=True):
        z = own_w + alpha * own_b - gain * own_filtered
        sign = tf.where(z >= 0, 1.0, -1.0)
        results.append(sign * tf.maximum(sign * z - gamma, 0.0))
    return results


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


class FusedEngine:
    """All the blocks of a ΨDONet-F or -O, on any device."""

    name = "tensorflow"

    def __init__(self, fixed: Any, wavelets: Wavelets, repeats: int) -> None:
        self._W, self._bank = WaveletTransform(wavelets), spectral_bank(wavelets.sides)
        self.repeats, self._normal, self._fixed = repeats, fixed, None
        if isinstance(fixed, FilterBank):
            taps = tf.constant(fixed.centre_taps(wavelets.size), tf.float32)
            self._normal, self._fixed = None, self._bank.transform_filters(self._by_scales(taps))
        self._unroll = tf.function(self._all_sets, autograph=False)
        self._step = tf.function(self._one_set, autograph=False)

    def __call__(self, backprojections: tf.Tensor, form: CommonForm, training: bool) -> tf.Tensor:
        """The images after the last block."""
        return self._unroll(backprojections, form)

    def iterates(self, backprojection: tf.Tensor, form: CommonForm) -> np.ndarray:
        """For a batch of one, the image after each set."""
        b = self._scales(backprojection)
        w, images = [tf.zeros_like(scale) for scale in b], []
        for one_set in map(CommonForm, *form):
            (w,) = self._step([w], [b], one_set)
            images.append(self._images(w)[0])
        return np.stack(images)

    def _all_sets(self, backprojections: tf.Tensor, form: CommonForm) -> tf.Tensor:
        b = [self._scales(share) for share in self._shares(backprojections)]
        w = tf.foldl(
            lambda w, one_set: self._one_set(w, b, one_set),
            form,
            tf.nest.map_structure(tf.zeros_like, b),
            parallel_iterations=2,
        )
        images = tf.concat([self._images(share) for share in w], 0)
        return images[: backprojections.shape[0]]

    def _shares(self, inputs: tf.Tensor) -> list[tf.Tensor]:
        """Halves that run side by side, since one compiled stage barely uses a second CPU core."""
        count = inputs.shape[0] or 0
        if count < SMALLEST_HALVED_BATCH or self._normal or tf.config.get_visible_devices("GPU"):
            return [inputs]
        # An odd batch repeats an image, so that one shape is compiled and not two.
        return tf.split(tf.concat([inputs, inputs[: count % 2]], 0), 2)

    def _one_set(self, w: list[Scales], b: list[Scales], form: CommonForm) -> list[Scales]:
        """The blocks of one parameter set, on each share of the batch."""
        spectra = self._bank.learned_spectra(self._by_scales(form.taps), self._fixed)
        return [self._blocks(*share, form, spectra) for share in zip(w, b, strict=True)]

    def _blocks(self, w: Scales, b: Scales, form: CommonForm, spectra: Scales) -> Scales:
        for _ in range(self.repeats):
            filtered = self._bank(spectra, w)
            if self._normal:
                image = self._normal(self._images(w))
                filtered = list(map(tf.add, filtered, self._scales(image)))
            w = _update(w, b, filtered, form.alpha, form.gain, form.gamma)
        return w

    def _by_scales(self, taps: tf.Tensor) -> Scales:
        slices = self._W.bands
        return [taps[slices[target], slices[source]] for target, source in self._bank.pairs]

    def _scales(self, images: tf.Tensor) -> Scales:
        """``W``, in the layout of ``spectral``."""
        return [tf.transpose(scale, [1, 0, 3, 2]) for scale in self._W.split(self._W(images))]

    def _images(self, scales: Scales) -> tf.Tensor:
        return self._W.adjoint(self._W.merge([tf.transpose(x, [1, 0, 3, 2]) for x in scales]))
