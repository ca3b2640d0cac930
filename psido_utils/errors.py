"""The error that stands for a user's mistake, and the checks that raise it."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike


class InputError(ValueError):
    """An argument or a file cannot be used. The message is one line and names the cause."""


class TrainingDiverged(RuntimeError):
    """The loss exploded again and again. The best weights so far are kept."""


def plain(value: Any) -> Any:
    """A numpy scalar as the Python number of the same value. Anything else is left alone."""
    is_numpy = isinstance(value, np.generic | np.ndarray)
    return value.item() if is_numpy and value.ndim == 0 else value


def require_count(name: str, value: object, minimum: int = 1) -> int:
    """Refuse anything but a whole number of at least ``minimum``, and return it as an int."""
    value = plain(value)
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise InputError(f"{name} must be a whole number of at least {minimum}, not {value!r}")
    return int(value)


def require_positive(name: str, value: object, *, or_zero: bool = False) -> float:
    """Refuse anything but a finite number above zero, and return it as a float."""
    value = plain(value)
    number = float(value) if isinstance(value, Real) else math.nan
    if not math.isfinite(number) or number < 0 or (number == 0 and not or_zero):
        kind = "non-negative" if or_zero else "positive"
        raise InputError(f"{name} must be a {kind} number, not {value!r}")
    return number


def require_finite(name: str, array: np.ndarray) -> np.ndarray:
    """Refuse an array with NaN or infinity in it, and return any other."""
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds values that are not finite")
    return array


def as_stack(name: str, values: ArrayLike, shape: tuple[int, int]) -> np.ndarray:
    """Return a real array that ends in ``shape``: float32 if it was, float64 otherwise."""
    # PyTorch and JAX refuse to convert a tensor that has a gradient. TensorFlow does not.
    tapes = sys.modules.get("tensorflow.python.eager.record")
    if tapes and hasattr(values, "__tf_tensor__") and tapes.could_possibly_record():
        raise InputError(
            f"{name} is a tensor, whose gradient numpy would lose: use a layer such as "
            "networks.Projection or networks.Backprojection, or convert it to numpy first"
        )
    array = np.asarray(values)
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold real numbers, not {array.dtype}")
    if array.shape[-2:] != shape:
        raise InputError(f"{name} has shape {array.shape}, but its last two axes must be {shape}")
    return array.astype(np.float32 if array.dtype == np.float32 else np.float64, copy=False)


def each_image(
    apply: Callable[[np.ndarray], np.ndarray], stack: np.ndarray, shape: tuple[int, int]
) -> np.ndarray:
    """Apply a map of float32 arrays, whose results have ``shape``, to each one of a stack."""
    results = np.empty((*stack.shape[:-2], *shape), np.float32)
    for index in np.ndindex(stack.shape[:-2]):
        results[index] = apply(np.require(stack[index], np.float32, ["C", "W"]))  # for ASTRA
    return results
