"""Image quality. Each measure takes the reference first, and assumes a data range of 1."""

from __future__ import annotations

import numpy as np
import scipy  # These two load their slow parts only when we first use them.
import skimage
from numpy.typing import ArrayLike
from scipy.special import expit, logit

from .errors import InputError

# HaarPSI's constants C and α, which its authors fitted for images from 0 to 255.
HAARPSI_STABILISER, HAARPSI_STEEPNESS, HAARPSI_RANGE = 30.0, 4.2, 255


def _pair(reference: ArrayLike, image: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    first, second = np.asarray(reference, dtype=float), np.asarray(image, dtype=float)
    if first.ndim == 3 and first.shape == second.shape:
        raise InputError(f"expected two images, not stacks of {len(first)}: `scores` takes those")
    if first.ndim != 2 or first.shape != second.shape:
        raise InputError(f"expected two images of one shape, not {first.shape} and {second.shape}")
    return first, second


def relative_error(reference: ArrayLike, image: ArrayLike) -> float:
    """RE: ``‖image - reference‖ / ‖reference‖``. Lower is better.

    Parameters
    ----------
    reference, image
        The truth and its estimate, both ``[row, column]``.

    Examples
    --------
    >>> relative_error([[3, 4]], [[3, 3]])
    0.2
    """
    truth, guess = _pair(reference, image)
    if not truth.any():
        raise InputError("the relative error needs a reference that is not zero")
    return float(np.linalg.norm(guess - truth) / np.linalg.norm(truth))


def psnr(reference: ArrayLike, image: ArrayLike) -> float:
    """The peak signal-to-noise ratio in decibels: ``-10 log₁₀`` of the mean squared error.

    Parameters
    ----------
    reference, image
        The truth and its estimate, both ``[row, column]``.

    Examples
    --------
    >>> round(psnr([[0, 1]], [[0.1, 0.9]]), 6)
    20.0
    """
    mean_square = np.mean(np.subtract(*_pair(reference, image)) ** 2)
    return float(-10 * np.log10(mean_square)) if mean_square else np.inf


def ssim(reference: ArrayLike, image: ArrayLike) -> float:
    """Structural similarity, with TensorFlow's 11×11 Gaussian window. Equal images score 1.

    Parameters
    ----------
    reference, image
        The truth and its estimate, both ``[row, column]``.
    """
    return float(
        skimage.metrics.structural_similarity(
            *_pair(reference, image),
            data_range=1,
            gaussian_weights=True,
            use_sample_covariance=False,
        )
    )


def _box_filter(image: np.ndarray, column: np.ndarray) -> np.ndarray:
    """Convolve with a square of even side whose columns are ``column``, cropped as MATLAB does."""
    side = len(column)
    full = scipy.signal.convolve(image, np.outer(column, np.ones(side)))
    return full[side // 2 :, side // 2 :][: image.shape[0], : image.shape[1]]


def _haar_magnitudes(image: np.ndarray) -> np.ndarray:
    """``[scale, orientation, row, column]``, for three scales of the halved 8-bit image."""
    halved = _box_filter(HAARPSI_RANGE * image, np.full(2, 0.25))[::2, ::2]
    steps = [np.repeat([-1, 1], half) / (2 * half) for half in (1, 2, 4)]
    return np.abs([[_box_filter(halved, s), _box_filter(halved.T, s).T] for s in steps])


def haarpsi(reference: ArrayLike, image: ArrayLike) -> float:
    """The Haar perceptual similarity index of Reisenhofer, Bosse, Kutyniok and Wiegand (2018).

    It runs from 0 to 1, which it is for equal images.

    Parameters
    ----------
    reference, image
        The truth and its estimate, both ``[row, column]``.

    Examples
    --------
    >>> round(haarpsi(np.eye(16), np.eye(16)), 6)
    1.0
    """
    a, b = map(_haar_magnitudes, _pair(reference, image))
    by_scale = (2 * a * b + HAARPSI_STABILISER) / (a * a + b * b + HAARPSI_STABILISER)
    # The two fine scales say how alike the images are, and the coarse one where that matters.
    similarity = expit(HAARPSI_STEEPNESS * by_scale[:2].mean(axis=0))
    importance = np.maximum(a[2], b[2])
    mean = np.average(similarity, weights=importance if importance.any() else None)
    return float((logit(mean) / HAARPSI_STEEPNESS) ** 2)


def matthews_correlation(reference: ArrayLike, segmentation: ArrayLike) -> float:
    """The correlation of two binary images, from -1 to 1; zero if one of them is constant.

    Parameters
    ----------
    reference, segmentation
        Both ``[row, column]``. Any value but zero counts as true.

    Examples
    --------
    >>> matthews_correlation([[0, 1]], [[1, 0]])
    -1.0
    """
    a, b = (np.where(image != 0, 1.0, 0.0) for image in _pair(reference, segmentation))
    a, b = a - a.mean(), b - b.mean()
    spread = np.sqrt(np.sum(a * a) * np.sum(b * b))
    return float(np.sum(a * b) / spread) if spread else 0.0


MEASURES = {"RE": relative_error, "PSNR": psnr, "SSIM": ssim, "HaarPSI": haarpsi}


def scores(references: ArrayLike, images: ArrayLike) -> dict[str, np.ndarray]:
    """``RE``, ``PSNR``, ``SSIM`` and ``HaarPSI`` by name, each with one value for each image.

    Parameters
    ----------
    references, images
        The truths and their estimates, both ``[image, row, column]``.
    """
    truths, guesses = np.asarray(references), np.asarray(images)
    if truths.ndim != 3 or truths.shape != guesses.shape:
        raise InputError(
            f"expected two stacks of one shape, not {truths.shape} and {guesses.shape}"
        )
    return {name: np.array(list(map(f, truths, guesses))) for name, f in MEASURES.items()}
