"""The primal-dual iteration of ``solvers.primal_dual``, on the tensors of any back end of Keras."""

import math
from collections.abc import Callable
from typing import Any

from keras import ops

from ...solvers import primal_dual
from ...solvers.primal_dual import Array


class PrimalDual(primal_dual.PrimalDual):
    """For images ``[image, row, column]``, whose sides a compiled graph may leave open."""

    xp = ops

    def __init__(
        self, normal: Callable[[Array], Array], b: Array, lower: float = 0, upper: float = math.inf
    ) -> None:
        super().__init__(normal, b, lower, upper)
        # Made now, since what is first made inside a compiled loop cannot be used after it.
        ones = ops.ones_like(b)
        rows, columns = ops.cumsum(ones[0, :, 0]) - 1, ops.cumsum(ones[0, 0]) - 1
        (self._down, of_rows), (self._across, of_columns) = _cosines(rows), _cosines(columns)
        self._down_back, self._across_back = ops.transpose(self._down), ops.transpose(self._across)
        self.laplacian = of_rows[:, None] + of_columns
        has_next = (rows < rows[-1])[:, None], columns < columns[-1]
        self.has_neighbour = ops.stack([ones * ops.cast(x, "float32") for x in has_next])

    def gradient(self, images: Array) -> Array:
        following = ops.stack([ops.roll(images, -1, 1), ops.roll(images, -1, 2)])
        return (following - images) * self.has_neighbour

    def divergence(self, field: Array) -> Array:
        down, right = ops.unstack(field, 2)
        # What rolls round the edge is always zero.
        return down - ops.roll(down, 1, 1) + right - ops.roll(right, 1, 2)

    def divide(self, images: Array, symbol: Array) -> Array:
        # At the sizes of training, products with the matrix are faster than FFTs.
        return self._down_back @ (self._down @ images @ self._across_back / symbol) @ self._across

    def repeat(self, times: Any, body: Callable[[Any, Any], Any], value: Any) -> Any:
        def step(k: Array, value: Any) -> tuple[Array, Any]:
            return k + 1, body(k, value)

        return ops.while_loop(lambda k, _: k < times, step, (ops.zeros(()), value))[1]


def _cosines(index: Array) -> tuple[Array, Array]:
    """The matrix of the cosine transform along one axis, and the second difference's symbol."""
    size = index[-1] + 1
    lengths, pace = ops.sqrt(ops.minimum(index + 1, 2.0) / size), math.pi / size * index
    return lengths[:, None] * ops.cos(pace[:, None] * (index + 0.5)), 2 - 2 * ops.cos(pace)
