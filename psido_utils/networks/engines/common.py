"""What an engine is given: the fixed parts of a ΨDONet, and its parameters in one common form."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from keras import ops

from ...bowties import FilterBank
from ...c_engine.calls import SMALLEST_GAIN
from ...wavelets import Wavelets
from ..backend import Tensor


@dataclass(frozen=True, eq=False)
class Architecture:
    """All that training leaves as it is. ``kernel`` and ``normal`` are scaled to norm 1."""

    variant: str
    kernel: np.ndarray
    wavelets: Wavelets
    tau: int
    blocks_per_set: int
    normal: Callable[[Tensor], Tensor] | None

    @cached_property
    def bowties(self) -> FilterBank:
        """``K`` as a bank of filters."""
        return FilterBank.from_kernel(self.kernel, self.wavelets)

    @cached_property
    def fixed_bank(self) -> FilterBank:
        """The bank that is not learned: ``K``, or for F its frame."""
        return self.bowties.frame(self.tau) if self.variant == "F" else self.bowties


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
