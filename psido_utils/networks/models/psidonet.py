"""ΨDONet-F and ΨDONet-O: one block, repeated with learned parameters."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from operator import attrgetter
from typing import Any, Self

import keras
import numpy as np
from keras import ops
from numpy.typing import ArrayLike

from ...bowties import FilterBank
from ...c_engine.calls import CommonForm, common_form
from ...convolution import Convolution
from ...errors import InputError, as_stack
from ...wavelets import Wavelets
from .. import backend
from ..backend import Tensor
from ..engines import NativeEngine, fast_engine
from .blocks import Block, BlockF, BlockO
from .network import Network
from .operators import Operators, convolution_with
from .parameters import Parameters, ParameterSets, PsiDONetConfig
from .parts import registered

PAPER_BLOCKS: dict[str, type[Block]] = {"F": BlockF, "O": BlockO}


class PsiDONet(Network):
    """ISTA unrolled in the wavelet domain, with learned steps, thresholds and filters.

    With ``K = W A*A W*`` and ``b = W A*m``, a block is

    - F: ``w ← S_γ(w + α (b - β (frame of K + Λ_ζ) w))``, where ζ starts as the centre of ``K``;
    - O: ``w ← S_γ(w + α (b - K w) + β Λ_ζ w)``.

    Either starts as ISTA.

    Parameters
    ----------
    kernel
        The kernel of ``A*A``, ``[2 * size - 1, 2 * size - 1]``.
    config
        The architecture.
    normal
        For O, a function that applies ``A*A`` to ``[image, row, column]`` in the kernel's place,
        as :class:`OdlNormal` does.
    engine
        ``"literal"`` runs the blocks as they are written. ``"tensorflow"`` and ``"c"`` compute
        the same, far faster. ``"auto"`` takes the fastest that works here.
    seed
        Of the initial filters, where they are random: for O with ``start="paper"``.
    block
        A subclass of :class:`Block`, in place of the paper's. It runs on the literal engine.
    **options
        Those of any Keras model, such as ``name``.

    Examples
    --------
    >>> from psido_utils import Geometry, Radon
    >>> network = PsiDONet(Radon(Geometry(32)).kernel, PsiDONetConfig("F", sets=2, tau=5))
    >>> network.method, network.parameters().zeta.shape
    ('psidonet-f', (2, 10, 10, 5, 5))
    """

    config_class = PsiDONetConfig

    def __init__(
        self,
        kernel: Convolution | ArrayLike,
        config: PsiDONetConfig | None = None,
        *,
        normal: Callable[[Tensor], Tensor] | None = None,
        engine: str = "auto",
        seed: int = 0,
        block: type[Block] | None = None,
        **options: Any,
    ) -> None:
        super().__init__(kernel, config, **options)
        config = self.config
        block = block or PAPER_BLOCKS[config.variant]
        _check_choices(config.variant, normal, engine, block)
        self.wavelets = Wavelets(self.size, config.wavelet, config.levels)
        self._given_normal, self._asked_engine = normal, engine
        self._convolution = convolution_with(self.kernel / self.kernel_norm)
        # Only with Haar is K a bank of filters. Otherwise O applies it to the image.
        fixed: Any = self._normal
        if config.variant == "F" or (self.wavelets.is_haar and not normal):
            fixed = FilterBank.from_kernel(self.kernel / self.kernel_norm, self.wavelets)
        centres = None
        if config.variant == "F":
            centres = fixed.centre_taps(config.tau).astype(np.float32)
            fixed = fixed.frame(config.tau)
        self.parameter_sets = ParameterSets(config, self.wavelets, centres, seed)
        self.block = block(Operators(self.wavelets, self._normal, centres))
        self._engine = None
        if not self._has_own_block:
            self.block.build(self.block.output_shape)
            self._engine = fast_engine(
                engine, fixed, self.wavelets, config.blocks_per_set, self.strategy is not None
            )

    def unroll(self, backprojections: Tensor) -> list[Tensor]:
        """The network's definition, which the literal engine runs: a list of ``w`` after each set.

        Parameters
        ----------
        backprojections
            ``A*m``, as ``[image, row, column]``.
        """
        b = self.block.W(backprojections / self.kernel_norm)
        w, iterates = ops.zeros_like(b), []
        sets = zip(*map(ops.unstack, self.parameter_sets.values()), strict=True)
        for alpha, beta, gamma, zeta in sets:
            for _ in range(self.config.blocks_per_set):
                w = self.block(w, b, alpha, beta, gamma, zeta)
            iterates.append(w)
        return iterates

    def call(self, inputs: Tensor, training: bool = False) -> Tensor:
        """``A*m`` to the image ``W* w`` after the last block."""
        if self._engine is None:
            return self.block.W.adjoint(self.unroll(inputs)[-1])
        return self._engine(inputs / self.kernel_norm, self._common_form(), bool(training))

    def iterates(self, backprojection: ArrayLike) -> np.ndarray:
        """Look inside the network: the image after each parameter set, as ``[set, row, column]``.

        Parameters
        ----------
        backprojection
            One ``A*m``, as ``[row, column]``.
        """
        image = as_stack("the backprojection", backprojection, (self.size, self.size))
        if image.ndim != 2:
            raise InputError("iterates takes one backprojection, not a stack")
        batch = ops.convert_to_tensor(image[None], "float32")
        if self._engine is None:
            return ops.convert_to_numpy(self.block.W.adjoint(ops.concatenate(self.unroll(batch))))
        return self._engine.iterates(batch / self.kernel_norm, self._common_form())

    def parameters(self, *args: Any, **options: Any) -> Any:
        """α, β, γ and ζ as the paper defines them, as numpy arrays with one entry a set.

        PyTorch needs this name for its own list. There, read ``parameter_sets.values()``.
        """
        if backend.NAME == "torch":
            return super().parameters(*args, **options)
        return Parameters(*map(np.array, self.parameter_sets.values()))

    # The variables themselves, as ParameterSets describes them.
    scalars = property(attrgetter("parameter_sets.scalars"))
    taps = property(attrgetter("parameter_sets.taps"))

    @property
    def method(self) -> str:
        name = f"psidonet-{self.config.variant.lower()}"
        return f"{name}+" if self.config.positive else name

    @property
    def engine(self) -> str:
        """The name of the engine in use: ``"c"``, ``"tensorflow"`` or ``"literal"``."""
        return self._engine.name if self._engine else "literal"

    @property
    def _has_own_block(self) -> bool:
        return type(self.block) not in PAPER_BLOCKS.values()

    def _normal(self, images: Tensor) -> Tensor:
        """``A*A``, scaled to norm 1."""
        if self._given_normal:
            return self._given_normal(images) / self.kernel_norm
        return self._convolution(images)

    def _common_form(self) -> CommonForm:
        return common_form(ops, self.config.variant, *self.parameter_sets.values())

    def _batch_size(self, count: int) -> int:
        if not (count and isinstance(self._engine, NativeEngine)):
            return super()._batch_size(count)
        return math.ceil(count / math.ceil(count / self._engine.blocks.batch_size()))

    def header(self) -> dict[str, Any]:
        header = super().header()
        if self._has_own_block:
            header["block"] = keras.saving.get_registered_name(type(self.block))
        return header

    @classmethod
    def from_header(
        cls, header: Mapping[str, Any], arrays: Mapping[str, np.ndarray], **options: Any
    ) -> Self:
        takes_block = "block" in header.get("arguments", ["block"])
        if "block" in header and takes_block and "block" not in options:
            options["block"] = registered(header["block"])
        return super().from_header(header, arrays, **options)

    def get_config(self) -> dict[str, Any]:
        normal = keras.saving.serialize_keras_object(self._given_normal)
        return super().get_config() | {"engine": self._asked_engine, "normal": normal}

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> Self:
        normal = keras.saving.deserialize_keras_object(config["normal"])
        # The file may be opened where there is no compiler, or no TensorFlow.
        engine = config["engine"] if config["engine"] in ("literal", backend.NAME) else "auto"
        usual = {"normal": None, "engine": "auto"}
        # A subclass's constructor need not take these.
        chosen = {k: v for k, v in {"normal": normal, "engine": engine}.items() if v != usual[k]}
        return super().from_config({k: config[k] for k in config if k not in usual} | chosen)


def _check_choices(variant: str, normal: object, engine: str, block: type[Block]) -> None:
    if normal and variant == "F":
        raise InputError("ΨDONet-F applies A*A by its filters: only O takes `normal`")
    if not (isinstance(block, type) and issubclass(block, Block)):
        raise InputError("`block` must be a subclass of Block: the class itself, not an instance")
    if block.variant not in (None, variant):
        raise InputError(f"{block.__name__} is a block of ΨDONet-{block.variant}, not of {variant}")
    if block not in PAPER_BLOCKS.values() and engine not in ("auto", "literal"):
        raise InputError(f"{block.__name__} is not the paper's block: use `engine='literal'`")
