"""The parameters of ΨDONet-F and -O in the one form that the engines take."""

from __future__ import annotations

from typing import NamedTuple

from keras import ops

from ...c_engine.calls import SMALLEST_GAIN
from ..backend import Tensor


class CommonForm(NamedTuple):
    """Either block as ``w ← S_γ(w + α b - gain (fixed + Λ_taps) w)``, by set.

    The two banks then add up to one, so a block transforms each subband only once.
    """

    alpha: Tensor
    gain: Tensor
    gamma: Tensor
    taps: Tensor


def common_form(
    variant: str, alpha: Tensor, beta: Tensor, gamma: Tensor, zeta: Tensor
) -> CommonForm:
    """Rearrange the paper's parameters."""
    if variant == "F":
        return CommonForm(alpha=alpha, gain=alpha * beta, gamma=gamma, taps=zeta)
    gain = alpha + ops.where(abs(alpha) < SMALLEST_GAIN, 2 * SMALLEST_GAIN, 0.0)
    taps = zeta * ops.reshape(-beta / gain, [-1, 1, 1, 1, 1])
    return CommonForm(alpha=alpha, gain=gain, gamma=gamma, taps=taps)
