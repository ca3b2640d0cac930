"""Guess an image's maximum from its sinogram, since the methods are tuned for a maximum of 1."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.fft
from scipy import ndimage, sparse

from ...geometry import Geometry
from ...radon import Radon
from ...radon.backprojection import covered_arc, fbp, ramp_filter, view_weights

BLUR = 1.0  # in pixels: the maximum of a sharp image would be that of its noise
# FBP inflates the weights of a short arc, and its peak overshoots by this power of 180° / arc.
OVERSHOOT_EXPONENT = 0.3
OVERSAMPLING = 2


def peak_estimator(geometry: Geometry) -> Callable[[np.ndarray], np.ndarray]:
    """A function from ``[slice, view, bin]`` to roughly each image's maximum, ``[slice]``.

    It reads the maximum from a blurred FBP. For a parallel beam that comes from the Fourier slice
    theorem, for a small part of the cost of a backprojection.
    """
    arc = covered_arc(geometry.angles)
    correction = ((arc.span + arc.step) / 180) ** OVERSHOOT_EXPONENT
    blurred_fbp = partial(_fan_image, Radon(geometry)) if geometry.fan else _FourierImage(geometry)
    return lambda stack: correction * np.array([abs(blurred_fbp(one)).max() for one in stack])


def _fan_image(radon: Radon, sinogram: np.ndarray) -> np.ndarray:
    return ndimage.gaussian_filter(fbp(radon, sinogram), BLUR)


class _FourierImage:
    """A blurred FBP: lay each filtered view's spectrum on its line in the plane, and transform."""

    def __init__(self, geometry: Geometry) -> None:
        self.size = geometry.size
        self.side = scipy.fft.next_fast_len(OVERSAMPLING * self.size)
        self.length = scipy.fft.next_fast_len(OVERSAMPLING * geometry.bins)
        per_bin = scipy.fft.rfftfreq(self.length)
        per_pixel = per_bin * geometry.pixel_size

        # The real part of the result stands for the negative frequencies too.
        sides = np.where(per_bin > 0, 2, 1)
        blur = np.exp(-2 * (np.pi * BLUR * per_pixel) ** 2)
        theta = geometry.radians[:, None]
        down, across = -np.sin(theta) * per_pixel, np.cos(theta) * per_pixel
        # Put the origin on the detector's middle, and the result on the pixels' centres.
        half_pixel = (self.size - 1) / 2 - self.size // 2
        shift = per_bin * (geometry.bins - 1) / 2 - (down + across) * half_pixel
        weights = view_weights(geometry.angles)[:, None] * sides * blur / self.length
        self.factors = (weights * np.exp(2j * np.pi * shift)).astype(np.complex64)
        self.spread = _bilinear_spread(down * self.side, across * self.side, self.side)

        # Bilinear spreading multiplies the image by a squared sinc along each axis.
        self.offsets = np.arange(self.size) - self.size // 2
        fading = np.sinc(self.offsets / self.side) ** 2
        self.fading = np.outer(fading, fading)

    def __call__(self, sinogram: np.ndarray) -> np.ndarray:
        filtered = ramp_filter(sinogram).astype(np.float32)
        spectra = scipy.fft.rfft(filtered, self.length) * self.factors
        plane = (self.spread @ spectra.ravel()).reshape(self.side, self.side)
        rows = scipy.fft.ifft(plane, axis=1, norm="forward")[:, self.offsets]
        return scipy.fft.ifft(rows, axis=0, norm="forward")[self.offsets].real / self.fading


def _bilinear_spread(rows: np.ndarray, columns: np.ndarray, side: int) -> sparse.coo_matrix:
    """The matrix that shares each sample among the four nearest cells of a periodic grid."""
    rows, columns = rows.ravel(), columns.ravel()
    cells, shares = [], []
    for row in (np.floor(rows), np.floor(rows) + 1):
        for column in (np.floor(columns), np.floor(columns) + 1):
            cells.append((row % side * side + column % side).astype(int))
            shares.append((1 - abs(rows - row)) * (1 - abs(columns - column)))
    samples = np.tile(np.arange(rows.size), len(cells))
    entries = (np.concatenate(shares).astype(np.complex64), (np.concatenate(cells), samples))
    return sparse.coo_matrix(entries, shape=(side**2, rows.size))
