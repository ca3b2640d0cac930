"""What a ΨDONet learns: α, β, γ and ζ for each set, where they start, and in what units."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from keras import ops

from ...bowties import centre_offsets
from ...errors import InputError, require_count
from ...wavelets import Wavelets
from .parts import Part, add_weight

# The paper's ISTA has the step 1 / L and the threshold λ / L.
PAPER_L, PAPER_LAMBDA = 5, 2e-6


@dataclass(frozen=True)
class PsiDONetConfig:
    """The architecture. The defaults are the paper's ΨDONet-O.

    Attributes
    ----------
    variant : str
        ``"F"`` or ``"O"``.
    positive : bool
        Keep the thresholds positive, by learning their logarithm.
    sets : int
        The number of parameter sets.
    blocks_per_set : int
        The number of consecutive blocks that share one set.
    tau : int
        The side of the learned filters, odd or even.
    wavelet : str
        An orthogonal wavelet of PyWavelets. ΨDONet-F needs Haar.
    levels : int
        The number of wavelet levels.
    start : str
        ``"paper"`` starts from the paper's ISTA and learns each parameter as it stands.
        ``"tuned"`` starts from a faster ISTA, and learns each in a unit that suits it. This
        changes the optimisation, not the functions that the network can be.
    """

    variant: str = "O"
    positive: bool = False
    sets: int = 40
    blocks_per_set: int = 3
    tau: int = 32
    wavelet: str = "haar"
    levels: int = 3
    start: str = "tuned"

    def __post_init__(self) -> None:
        if self.variant not in ("F", "O"):
            raise InputError(f"variant must be 'F' or 'O', not {self.variant!r}")
        if self.start not in ("paper", "tuned"):
            raise InputError(f"start must be 'paper' or 'tuned', not {self.start!r}")
        for name in ("sets", "blocks_per_set", "tau", "levels"):
            require_count(name, getattr(self, name))


class Parameters(NamedTuple):
    """The paper's parameters, by set; ``zeta`` is ``[set, target, source, tau, tau]``."""

    alpha: Any
    beta: Any
    gamma: Any
    zeta: Any


def paper_start(
    config: PsiDONetConfig, shape: tuple[int, ...], rng: np.random.Generator
) -> tuple[Parameters, Parameters]:
    """The start and the units of ``start="paper"``. ``shape`` is that of ζ."""
    start = Parameters(
        alpha=1 / PAPER_L, beta=1, gamma=PAPER_LAMBDA / PAPER_L, zeta=np.zeros(shape)
    )
    if config.variant == "O":
        # With β = 0, zero filters would get no gradient. This range is Glorot's.
        start = start._replace(beta=0, zeta=rng.uniform(-1, 1, shape) * 3**0.5 / config.tau)
    return start, Parameters(alpha=1, beta=1, gamma=1, zeta=np.ones(shape[1:]))


def tuned_start(
    config: PsiDONetConfig, shape: tuple[int, ...], wavelets: Wavelets
) -> tuple[Parameters, Parameters]:
    """The start and the units of ``start="tuned"``, all chosen on the validation set."""
    start = Parameters(alpha=1.5, beta=1, gamma=1e-3, zeta=np.zeros(shape))
    units = Parameters(alpha=10, beta=1, gamma=0.02, zeta=tap_units(wavelets, config.tau))
    if config.variant == "F":
        # Here β scales the whole of K, and α multiplies the filters too.
        units = units._replace(beta=0.1, zeta=units.zeta / start.alpha)
    if config.positive:
        units = units._replace(gamma=8)  # of log₁₀ γ
    return start, units


def tap_units(wavelets: Wavelets, tau: int) -> np.ndarray:
    """The unit of each tap, ``[target, source, tau, tau]``, chosen on the validation set.

    Adam moves all variables equally fast. That is too fast for the many far taps, and for those
    that read a subband with large coefficients.
    """
    by_offset = 1 / (1 + abs(centre_offsets(tau)) / 2.5)
    strides = np.array([wavelets.size / band.side for band in wavelets.subbands])
    typical_size = (strides / 4) ** 1.5
    typical_size[0] *= 4
    by_pair = 0.7 * np.outer(typical_size**0.3, 1 / typical_size)
    return by_pair[:, :, None, None] * np.outer(by_offset, by_offset)


class ParameterSets(Part):
    """The layer that holds the variables. A parameter is its variable times its unit.

    ΨDONet-F learns the change to ``centres``, which are those of the filters of ``K``.
    """

    def __init__(
        self, config: PsiDONetConfig, wavelets: Wavelets, centres: np.ndarray | None, seed: int
    ) -> None:
        bands = len(wavelets.subbands)
        shape = (config.sets, bands, bands, config.tau, config.tau)
        super().__init__("parameter_sets", shape)
        self.positive, self.centres = config.positive, centres
        if config.start == "paper":
            start, units = paper_start(config, shape, np.random.default_rng(seed))
        else:
            start, units = tuned_start(config, shape, wavelets)
        if config.positive:
            start = start._replace(gamma=np.log10(start.gamma))
        # The units are stored with the weights, so that a file never depends on today's choice.
        self.units = add_weight(self, "units", _column(units), trainable=False)
        self.tap_units = add_weight(self, "tap_units", units.zeta, trainable=False)
        scalars = np.tile(_column(start) / _column(units), config.sets)
        self.scalars = add_weight(self, "scalars", scalars)
        self.taps = add_weight(self, "taps", start.zeta / units.zeta)
        self.build(shape)

    def values(self) -> Parameters:
        """α, β, γ and ζ as tensors."""
        alpha, beta, gamma = ops.unstack(self.scalars * self.units)
        zeta = self.taps * self.tap_units
        if self.positive:
            gamma = 10**gamma
        if self.centres is not None:
            zeta = zeta + ops.convert_to_tensor(self.centres)
        return Parameters(alpha, beta, gamma, zeta)


def _column(values: Parameters) -> np.ndarray:
    """A file of weights keeps α, β and γ as the three rows of one array."""
    return np.array([[values.alpha], [values.beta], [values.gamma]], float)
