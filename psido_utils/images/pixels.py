"""From a picture of any size and colour to a square image of attenuation."""

import numpy as np
import skimage

from ..errors import require_finite

# The shares of red, green and blue in grey (ITU-R BT.601, as in JPEG).
LUMA = np.array([0.299, 0.587, 0.114])
AIR = -1000  # in Hounsfield units, where water is 0
_BELOW_AIR = -1100  # further than noise takes it
_RESCALED_PADDING = -3024  # the stored -2000, after the usual intercept of -1024


def to_grey(pixels: np.ndarray) -> np.ndarray:
    """Merge the channels of ``[row, column, channel]``. Transparent pixels are empty space.

    The channels are grey; grey and opacity; RGB; or RGB and opacity.

    >>> to_grey(np.array([[[10, 255], [10, 0]]]))
    array([[10.,  0.]])
    """
    if pixels.ndim == 2:
        return pixels
    channels = pixels.shape[-1]
    grey = pixels[..., :3] @ LUMA if channels >= 3 else pixels[..., 0]
    if channels in (2, 4):
        opacity = pixels[..., -1]
        return grey * (opacity / (opacity.max() or 1))
    return grey


def _empty_level(values: np.ndarray) -> float:
    """The value of empty space: zero, or else the least value, unless that is a scanner's padding.

    Padding fills the corners outside a CT scanner's circle with one value far below air.
    """
    least = values.min()
    inside = values[values > least]
    corners = values[[0, 0, -1, -1], [0, -1, 0, -1]]
    is_padded = least < _BELOW_AIR and np.sum(corners == least) > 1 and inside.size > 0
    if not is_padded or np.percentile(inside, 10) < _BELOW_AIR:
        return min(least, 0)
    are_hounsfield = inside.min() < 0 or least == _RESCALED_PADDING
    return AIR if are_hounsfield else 0


def to_attenuation(grey: np.ndarray) -> np.ndarray:
    """Scale to a maximum of 1. Zero stays zero, unless there are negative values to lift.

    >>> to_attenuation(np.array([[2, 4]])), to_attenuation(np.array([[-1000, 0, 1000]]))
    (array([[0.5, 1. ]], dtype=float32), array([[0. , 0.5, 1. ]], dtype=float32))
    """
    values = require_finite("it", np.array(grey, dtype=float))
    values = np.maximum(values - _empty_level(values), 0)
    values /= values.max() or 1
    return values.astype(np.float32)


def to_square(image: np.ndarray) -> np.ndarray:
    """Put the image in the middle of a square of zeros, so that nothing is cut or stretched."""
    missing = [max(image.shape) - side for side in image.shape]
    return np.pad(image, [(count // 2, count - count // 2) for count in missing])


def resized(square: np.ndarray, size: int) -> np.ndarray:
    """Shrink by averaging over each new pixel, as a scanner would, or enlarge by interpolation."""
    if size > len(square):
        return skimage.transform.resize(square, (size, size), order=1, mode="edge")
    return skimage.transform.resize_local_mean(square, (size, size))
