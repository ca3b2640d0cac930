"""The wavelet transform in TensorFlow, to and from the layout of ``spectral``."""

from __future__ import annotations

from itertools import accumulate, pairwise

import numpy as np
import pywt
import tensorflow as tf

from ...wavelets import Wavelets
from .spectral import Scales


class ScaleTransform:
    """``W`` as matrix products, for any orthogonal wavelet. A scale is ``[row, image, subband,
    column]``; the coarsest has the subbands f, v, h, d and the others v, h, d."""

    def __init__(self, wavelets: Wavelets) -> None:
        self.sides = wavelets.sides
        self._matrices = [
            np.hstack(pywt.dwt(np.eye(2 * side), wavelets.name, "periodization")).astype(np.float32)
            for side in self.sides
        ]
        edges = accumulate([4] + [3] * (wavelets.levels - 1), initial=0)
        self.subband_slices = [slice(start, stop) for start, stop in pairwise(edges)]

    def __call__(self, images: tf.Tensor) -> Scales:
        low = tf.transpose(images, [1, 0, 2])
        scales: Scales = []
        for side, matrix in zip(self.sides[::-1], self._matrices[::-1], strict=True):
            both = tf.tensordot(matrix, tf.tensordot(low, matrix, 1), [[0], [0]])
            quadrants = tf.transpose(tf.reshape(both, [2, side, -1, 2, side]), [1, 2, 3, 0, 4])
            bands = tf.reshape(quadrants, [side, -1, 4, side])
            low = bands[:, :, 0]
            scales.insert(0, bands if side == self.sides[0] else bands[:, :, 1:])
        return scales

    def adjoint(self, scales: Scales) -> tf.Tensor:
        """Back to ``[image, row, column]``."""
        low = scales[0][:, :, 0]
        for side, matrix, scale in zip(self.sides, self._matrices, scales, strict=True):
            bands = tf.concat([low[:, :, None], scale[:, :, -3:]], 2)
            quadrants = tf.transpose(tf.reshape(bands, [side, -1, 2, 2, side]), [3, 0, 1, 2, 4])
            both = tf.reshape(quadrants, [2 * side, -1, 2 * side])
            low = tf.tensordot(matrix, tf.tensordot(both, matrix.T, 1), 1)
        return tf.transpose(low, [1, 0, 2])
