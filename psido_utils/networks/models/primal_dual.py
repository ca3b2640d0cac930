"""The primal-dual iteration of ``solvers.primal_dual``, on the tensors of any back end of Keras."""

import math
from collections.abc import Callable
from typing import Any

from keras import ops

from ...solvers import primal_dual
from ...solvers.primal_dual import Array


class PrimalDual(primal_dual.PrimalDual):
    """For square images ``[image, row, column]``, whose side a compiled graph may leave open."""

    xp = ops

    def __init__(
        self, normal: Callable[[Array], Array], b: Array, lower: float = 0, upper: float = math.inf
    ) -> None:
        super().__init__(normal, b, lower, upper)
        # Made now, since what is first made inside a compiled loop cannot be used after it.
        index = ops.cumsum(ops.ones_like(b[0, 0])) - 1
        size = index[-1] + 1
        lengths = ops.sqrt(ops.minimum(index + 1, 2.0) / size)
        self._cosines = lengths[:, None] * ops.cos(math.pi / size * index[:, None] * (index + 0.5))
        self._transposed = ops.transpose(self._cosines)
        second_difference = 2 - 2 * ops.cos(math.pi / size * index)
        self.laplacian = second_difference[:, None] + second_difference
        has_next = ops.cast(index < size - 1, "float32") * ops.ones_like(b)
        self.has_neighbour = ops.stack([ops.swapaxes(has_next, 1, 2), has_next])

    def gradient(self, images: Array) -> Array:
        following = ops.stack([ops.roll(images, -1, 1), ops.roll(images, -1, 2)])
        return (following - images) * self.has_neighbour

    def divergence(self, field: Array) -> Array:
        down, right = ops.unstack(field, 2)
        # What rolls round the edge is always zero.
        return down - ops.roll(down, 1, 1) + right - ops.roll(right, 1, 2)

    def divide(self, images: Array, symbol: Array) -> Array:
        # At the sizes of training, products with the matrix are faster than FFTs.
        return (
            self._transposed @ (self._cosines @ images @ self._transposed / symbol) @ self._cosines
        )

    def repeat(self, times: Any, body: Callable[[Any, Any], Any], value: Any) -> Any:
        def step(k: Array, value: Any) -> tuple[Array, Any]:
            return k + 1, body(k, value)

        return ops.while_loop(lambda k, _: k < times, step, (ops.zeros(()), value))[1]
