"""SOAP: Adam in the eigenbasis of the gradients' covariance (Vyas et al., arXiv:2409.11321)."""

import math
from typing import Any

import keras
from keras import ops

from ..backend import Tensor

# The steps between two updates of the eigenbases.
REFRESH_EVERY = 20
COVARIANCE_DECAY = 0.98
# An axis longer than this keeps its own basis, since rotating it would cost too much.
LONGEST_ROTATED = 200


def _as_tensor(variable: Any) -> list[int]:
    """A convolution's weights as ``[tap, source, target]``; other shapes as they are."""
    shape = list(variable.shape)
    return [shape[0] * shape[1], *shape[2:]] if len(shape) == 4 else shape


def _rotate(x: Tensor, bases: dict[int, Tensor], back: bool = False) -> Tensor:
    """Change the basis along each axis that has one."""
    shape = tuple(x.shape)
    for axis, basis in bases.items():
        if axis == len(shape) - 1:
            x = ops.reshape(x, (-1, shape[axis])) @ (ops.transpose(basis) if back else basis)
        else:
            stacked = ops.reshape(x, (math.prod(shape[:axis]), shape[axis], -1))
            x = (basis if back else ops.transpose(basis)) @ stacked
    return ops.reshape(x, shape)


def _covariance(x: Tensor, axis: int) -> Tensor:
    rows = ops.reshape(ops.moveaxis(x, axis, 0), (x.shape[axis], -1))
    return rows @ ops.transpose(rows)


def _refreshed(covariances: dict, mean: Tensor, square: Tensor, bases: dict) -> list[Any]:
    """The two moments in the covariances' eigenbases, and those bases."""
    fresh, changes = {}, {}
    for axis, covariance in covariances.items():
        scaled = covariance / (ops.trace(covariance) + 1e-30)
        fresh[axis] = ops.eigh(scaled + 1e-9 * ops.eye(covariance.shape[0]))[1]
        changes[axis] = ops.transpose(bases[axis]) @ fresh[axis]
    # The mean turns with the basis; variances mix by the squares of the same cosines.
    return [_rotate(mean, changes), _rotate(square, {a: x * x for a, x in changes.items()}), fresh]


class Soap(keras.optimizers.Optimizer):
    """Adam, applied after rotating each axis of a layer's weights to decorrelate its gradients.

    Neighbouring taps and the channels of a CNN are strongly correlated, which slows Adam down.
    """

    def __init__(
        self, learning_rate: float = 1e-3, beta_1: float = 0.95, beta_2: float = 0.99, **kwargs: Any
    ) -> None:
        super().__init__(learning_rate=learning_rate, **kwargs)
        self.beta_1, self.beta_2 = beta_1, beta_2

    def get_config(self) -> dict[str, Any]:
        return super().get_config() | {"beta_1": self.beta_1, "beta_2": self.beta_2}

    def build(self, variables: list[Any]) -> None:
        if self.built:
            return
        super().build(variables)
        slots = []
        for variable in variables:
            shape = _as_tensor(variable)
            axes = [axis for axis, length in enumerate(shape) if 1 < length <= LONGEST_ROTATED]
            bases = {a: self.add_variable((shape[a],) * 2, "identity") for a in axes}
            covariances = {a: self.add_variable((shape[a],) * 2) for a in axes}
            moments = self.add_variable(shape), self.add_variable(shape)
            slots.append((*moments, bases, covariances))
        object.__setattr__(self, "_slots", slots)  # Keras would wrap the lists, to find these again

    def _backend_update_step(self, gradients: list, variables: list, learning_rate: Any) -> None:
        """All the variables at once, since each branch in a graph is slow to trace."""
        slots = [self._slots[self._get_variable_index(variable)] for variable in variables]
        state = keras.tree.map_structure(ops.convert_to_tensor, [list(slot) for slot in slots])
        gradients = [ops.reshape(g, s[0].shape) for g, s in zip(gradients, slots, strict=True)]
        count, old = ops.convert_to_tensor(self.iterations), [slot[3] for slot in state]

        def accumulated() -> list[dict]:
            return [
                {axis: COVARIANCE_DECAY * c + _covariance(g, axis) for axis, c in own.items()}
                for g, own in zip(gradients, old, strict=True)
            ]

        covariances = ops.cond(count % 2 == 0, accumulated, lambda: old)
        moments = ops.cond(
            (count < 4) | (count % REFRESH_EVERY == 0),
            lambda: [_refreshed(c, *s[:3]) for s, c in zip(state, covariances, strict=True)],
            lambda: [slot[:3] for slot in state],
        )
        step = ops.cast(count + 1, "float32")
        rate = learning_rate * ops.sqrt(1 - self.beta_2**step) / (1 - self.beta_1**step)
        for index, (mean, square, bases) in enumerate(moments):
            rotated = _rotate(gradients[index], bases)
            mean = self.beta_1 * mean + (1 - self.beta_1) * rotated
            square = self.beta_2 * square + (1 - self.beta_2) * rotated * rotated
            change = _rotate(rate * mean * ops.rsqrt(square + 1e-20), bases, back=True)
            variables[index].assign_sub(ops.reshape(change, variables[index].shape))
            new = mean, square, bases, covariances[index]
            keras.tree.map_structure(self.assign, tuple(slots[index]), new)
