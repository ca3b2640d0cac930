"""Reading the noise from a sinogram, and the regularisation parameter that suits it."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from .errors import InputError, require_positive
from .geometry import Geometry
from .radon import FourierRadon, Radon

# Half of all draws from the standard normal distribution are smaller than this in size.
NORMAL_MEDIAN = 0.6745
# A third difference has the taps 1, -3, 3, -1, whose squares add up to this.
THIRD_DIFFERENCE_VARIANCE = 20
# The order of the differences between views, and how many of them are enough.
ORDER, MOST_VIEWS = 4, 120
# In bins: the least blur before those differences, and the group that a detector's blur stays in.
LEAST_BLUR, WIDEST_GROUP = 3, 8
BLUR_PER_MOVE = 0.9  # the blur, over how far two rims part from one view to the next
SAMPLES = 8000  # enough for a median
# Dividing R*R by its views and by this size gives it norm 1 at 128×128 pixels. Unlike dividing by
# the norm, it leaves the response to a detail of a few pixels the same at every size.
REFERENCE_SIZE = 128
# The best λ is about LAMBDA at the benchmark's NOISE, and grows by this power of the noise.
# Without noise, TV keeps LEAST_LAMBDA.
NOISE, LAMBDA, EXPONENT, LEAST_LAMBDA = 0.0043, 2.4e-4, 1.3, 2e-5


def estimate_noise(sinogram: ArrayLike, width: float = 1) -> float:
    """The standard deviation of a sinogram's noise, if it is independent from bin to bin.

    Third differences along the detector remove a smooth shadow and leave the noise. Their median
    ignores the few large ones at the object's edges.

    Parameters
    ----------
    sinogram
        ``[view, bin]``, as measured: interpolation smooths the noise, and hides it.
    width
        If the detector will be resampled, the new bins' width in the old ones. The result is then
        the noise of a mean over that width.

    Examples
    --------
    >>> noise = np.random.default_rng(0).normal(0, 0.5, (100, 400))
    >>> round(estimate_noise(np.arange(400) + noise), 2), round(estimate_noise(noise, 4), 2)
    (0.51, 0.25)
    """
    values = np.asarray(sinogram, float)
    require_positive("width", width)
    if values.ndim != 2 or not np.isfinite(values).all():
        raise InputError("`sinogram` must be one [view, bin] array of finite numbers")
    # Neighbouring bins of a real detector share their noise, so average first, as the method will.
    group = min(max(int(width), 1), values.shape[1])
    whole = values[:, : values.shape[1] // group * group]
    differences = np.diff(whole.reshape(len(values), -1, group).mean(axis=2), 3, axis=1)
    # Padding and clipped air are exactly flat, and say nothing about the noise.
    sizes = abs(differences[differences != 0])
    if not sizes.size:
        return 0.0
    sigma = np.median(sizes) / NORMAL_MEDIAN / math.sqrt(THIRD_DIFFERENCE_VARIANCE)
    return float(sigma * math.sqrt(group / width))


def typical(values: np.ndarray, matter: np.ndarray) -> float:
    """The median of ``values``, each counted by the size of ``matter`` there: air has no say."""
    some = slice(None, None, max(values.size // SAMPLES, 1) | 1)
    shares = abs(matter).ravel()[some] + np.finfo(float).tiny
    return float(np.quantile(values.ravel()[some], 0.5, weights=shares, method="inverted_cdf"))


def coarse_noise(sinogram: np.ndarray, angles: ArrayLike, weights: ArrayLike = 1) -> float:
    """The white noise that would disturb an image as much as this sinogram's noise does.

    A detector's blur hides noise from :func:`estimate_noise`, but leaves the views independent.
    So we blur the views until no shadow moves much from one to the next, and take differences
    between them. What is left of the object can only add to an estimate, so we keep the least.
    ``weights`` is one over each ray's variance, and the result is for a ray of weight 1.

    Examples
    --------
    >>> white = np.random.default_rng(0).normal(0, 1, (180, 128))
    >>> blurred = ndimage.gaussian_filter1d(white, 1)
    >>> round(estimate_noise(blurred), 1), round(coarse_noise(blurred, range(180)), 1)
    (0.1, 0.8)
    """
    views, rows = np.unique(np.round(np.asarray(angles), 4), return_index=True)
    roots = np.sqrt(np.broadcast_to(weights, sinogram.shape))
    bins = sinogram.shape[1]
    if len(views) <= ORDER:
        return estimate_noise(sinogram) * typical(roots, sinogram)
    blur = max(LEAST_BLUR, BLUR_PER_MOVE * bins * math.radians(np.median(np.diff(views))))
    group = min(WIDEST_GROUP, max(bins // 8, 1))
    along_detector = estimate_noise(sinogram, group) * math.sqrt(group) * typical(roots, sinogram)
    if (edge := math.ceil(2 * blur)) > bins / 4:
        return estimate_noise(sinogram) * typical(roots, sinogram)

    # Divided differences, which vanish on a cubic in the angle however uneven the steps are.
    starts = np.arange(0, len(views) - ORDER, math.ceil(len(views) / MOST_VIEWS))
    runs = starts[:, None] + np.arange(ORDER + 1)
    taps = 1 / (views[runs][:, :, None] - views[runs][:, None] + np.eye(ORDER + 1)).prod(axis=2)
    taps /= np.linalg.norm(taps, axis=1, keepdims=True)
    least = roots[rows[runs]].min(axis=1)  # zero where a run has a bad ray
    changes = np.einsum("vk,vkb->vb", taps, sinogram[rows[runs]]) * least
    # The slope along the detector is blind to a flickering beam.
    slope = ndimage.gaussian_filter1d(np.eye(1, 4 * edge + 1, 2 * edge)[0], blur, order=1)
    gains = np.sqrt(ndimage.convolve1d(1.0 * (least > 0), slope**2)[:, edge:-edge])
    sizes = abs(ndimage.convolve1d(changes, slope)[:, edge:-edge]) / np.maximum(gains, 1e-9)
    matter = sinogram[rows[runs[:, ORDER // 2]], edge:-edge] * gains
    between_views = typical(sizes, matter) / NORMAL_MEDIAN
    # Noise may grow with the signal, as an electron microscope's does, and then the air misleads.
    rough = typical(abs(np.diff(sinogram, 3)) * roots[:, 2:-1], sinogram[:, 2:-1])
    in_matter = rough / NORMAL_MEDIAN / math.sqrt(THIRD_DIFFERENCE_VARIANCE)
    return float(min(between_views, max(along_detector, in_matter)))


def divisor(geometry: Geometry) -> float:
    """What ``R*R`` is divided by, to make ``K``.

    >>> divisor(Geometry()) == 120 * 128
    True
    """
    magnification = geometry.fan.magnification if geometry.fan else 1
    return len(geometry.angles) * magnification * REFERENCE_SIZE * geometry.pixel_size**3


def lambda_for(noise: Any) -> Any:
    """The λ that suits ``noise = σ / √divisor``, for ``R*R / divisor``: a number or a tensor."""
    return LAMBDA * (noise / NOISE) ** EXPONENT


def tv_parameter(
    radon: Radon | FourierRadon, sinogram: ArrayLike, sigma: float | None = None
) -> float:
    """The ``lam`` of :func:`.tv` that suits the noise.

    Parameters
    ----------
    radon
        The scan's operator.
    sinogram
        ``[view, bin]``, scaled so that the image's maximum is near 1.
    sigma
        The standard deviation of its noise. By default it is read by :func:`estimate_noise`.
    """
    sigma = estimate_noise(sinogram) if sigma is None else sigma
    scale = divisor(radon.geometry)
    noise = sigma / math.sqrt(scale)
    return (lambda_for(noise) + LEAST_LAMBDA) * scale / radon.norm**2
