"""One block of ΨDONet-O as the paper describes it: 100 convolutions, and R*R through ODL."""

from __future__ import annotations

import tensorflow as tf

import psido_utils as pu
from psido_utils.networks import OdlNormal, soft_threshold
from psido_utils.networks.models.operators import WaveletTransform


def literal_bank(taps: tf.Tensor, bands: list[tf.Tensor]) -> list[tf.Tensor]:
    """Apply ``[target, source, tau, tau]`` to subbands ``[image, row, column, 1]``."""
    tau = taps.shape[-1]
    margin = [(tau - 1) // 2, tau // 2]
    results = []
    for target, side in enumerate(band.shape[1] for band in bands):
        total = 0
        for source, band in enumerate(bands):
            if (factor := side // band.shape[1]) > 1:
                band = tf.nn.depth_to_space(
                    tf.pad(band, [[0, 0]] * 3 + [[0, factor**2 - 1]]), factor
                )
            # conv2d correlates, so the filter is flipped. Its stride is the downsampling.
            kernel = taps[target, source, ::-1, ::-1, None, None]
            stride = band.shape[1] // side
            total += tf.nn.conv2d(band, kernel, stride, [[0, 0], margin, margin, [0, 0]])
        results.append(total)
    return results


class LiteralBlock:
    """Maps an image ``W* w`` to the next one."""

    def __init__(self, geometry: pu.Geometry) -> None:
        self.W = WaveletTransform(pu.Wavelets(geometry.size))
        self.normal, self.scale = OdlNormal(geometry), pu.Radon(geometry).norm ** 2

    def __call__(
        self, u: tf.Tensor, b: tf.Tensor, taps: tf.Tensor, scalars: tf.Tensor
    ) -> tf.Tensor:
        alpha, beta, gamma = tf.unstack(scalars)
        scales = self.W.split(self.W(u))
        bands = [band for scale in scales for band in tf.split(scale, scale.shape[-1], -1)]
        filtered = literal_bank(taps, bands)
        parts = [tf.concat(filtered[part], -1) for part in self.W.bands]
        stepped = self.W(u + alpha * (b - self.normal(u)) / self.scale)
        return self.W.adjoint(soft_threshold(stepped + beta * self.W.merge(parts), gamma))
