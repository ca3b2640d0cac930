"""What the comparisons with total variation share: tuning its λ, and stating a gain."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cache

import numpy as np
from scipy import stats

import psido_utils as pu
from psido_utils.noise import tv_parameter

LAMBDA_STEP = 2**0.5


def psnrs(truths: Iterable[np.ndarray], images: Iterable[np.ndarray]) -> list[float]:
    return [round(pu.psnr(truth, image), 3) for truth, image in zip(truths, images, strict=True)]


def tuned_lambda(radon: pu.Radon, truths: np.ndarray, sinograms: np.ndarray) -> tuple[float, float]:
    """TV's best λ, found by climbing from the default in steps of √2; and that default."""
    default = float(np.mean([tv_parameter(radon, sinogram) for sinogram in sinograms]))

    @cache
    def score(power: int) -> float:
        lam = default * LAMBDA_STEP**power
        return float(np.mean(psnrs(truths, [pu.tv(radon, m, lam=lam) for m in sinograms])))

    best = 0
    while (better := max((best, best - 1, best + 1), key=score)) != best:
        best = better
    return default * LAMBDA_STEP**best, default


def half_interval(values: Sequence[float] | np.ndarray) -> float:
    """Half the width of Student's 95% interval for the mean."""
    return round(float(stats.t.ppf(0.975, len(values) - 1) * stats.sem(values)), 3)


def gain(ours: Sequence[float], tv: Sequence[float]) -> dict[str, float]:
    """The mean gain in dB, half its 95% interval, and on how many images there is one."""
    gains = np.subtract(ours, tv)
    mean, wins = round(float(gains.mean()), 3), int(np.sum(gains > 0))
    return {"gain": mean, "interval": half_interval(gains), "wins": wins}
