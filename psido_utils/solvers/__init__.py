"""ISTA and its rivals. Each solver rescales the problem so that the operator has norm 1.

The regularisation parameter ``lam`` multiplies a norm, not its square: scale it with the image's
values.
"""

from .iterative import (
    Callback,
    Operator,
    fista,
    ista,
    normalised,
    perturbed_ista,
    sirt,
    soft_threshold,
    tv,
)
from .primal_dual import divergence, gradient

__all__ = [
    "Callback",
    "Operator",
    "divergence",
    "fista",
    "gradient",
    "ista",
    "normalised",
    "perturbed_ista",
    "sirt",
    "soft_threshold",
    "tv",
]
