"""The blocks of ΨDONet-F and ΨDONet-O, as the paper writes them.

``w`` holds the wavelet coefficients of the present image, ``b = W A*m`` those of the
backprojection, and ``K = W A*A W*``. ``Λ_ζ`` is the bank of learned filters ζ.

These blocks run with ``engine="literal"``. The fast engines are tested against them.
"""

from typing import Any, ClassVar

import keras
from keras import ops

from ..backend import Tensor
from .operators import Operators
from .parts import register


def soft_threshold(z: Tensor, gamma: Tensor) -> Tensor:
    """The paper's ``S_γ``, which pushes values away from zero if ``gamma`` is negative."""
    sign = ops.where(z >= 0, 1.0, -1.0)
    return sign * ops.maximum(sign * z - gamma, 0.0)


class Block(keras.Layer):
    """One step of a ΨDONet, from the coefficients ``w`` to the next ones.

    To change the step, write a subclass with its own ``call(w, b, alpha, beta, gamma, zeta)``,
    and give it to ``PsiDONet`` as ``block``. There ``w``, ``b`` and the result are
    ``[image, row, column]``, laid out as by :class:`.Wavelets`; ``alpha``, ``beta`` and ``gamma``
    are numbers; ``zeta`` is ``[target, source, tau, tau]``. One layer serves for all the steps,
    so they share any weights that it adds. The network passes the ``operators``, which the block
    keeps as ``W`` (with ``W.adjoint``), ``K``, ``frame`` and ``Lambda``.
    """

    variant: ClassVar[str | None] = None

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        register(cls)

    def __init__(self, operators: Operators) -> None:
        super().__init__(name="block", dtype="float32")
        self.W, self.K = operators.W, operators.K
        self.frame, self.Lambda = operators.frame, operators.Lambda
        self.output_shape, self.key_prefix = (None, self.W.size, self.W.size), "block."


class BlockF(Block):
    """``w ← S_γ(w + α (b - β (frame of K + Λ_ζ) w))``: ζ replaces the centre of each filter."""

    variant = "F"

    def call(
        self, w: Tensor, b: Tensor, alpha: Tensor, beta: Tensor, gamma: Tensor, zeta: Tensor
    ) -> Tensor:
        """The next ``w``."""
        filtered = self.frame(w) + self.Lambda(zeta, w)
        return soft_threshold(w + alpha * (b - beta * filtered), gamma)


class BlockO(Block):
    """``w ← S_γ(w + α (b - K w) + β Λ_ζ w)``: a step of ISTA, and a learned correction."""

    variant = "O"

    def call(
        self, w: Tensor, b: Tensor, alpha: Tensor, beta: Tensor, gamma: Tensor, zeta: Tensor
    ) -> Tensor:
        """The next ``w``."""
        gradient_step = w + alpha * (b - self.K(w))
        correction = beta * self.Lambda(zeta, w)
        return soft_threshold(gradient_step + correction, gamma)
