"""One step of the optimiser."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

import keras
import numpy as np
from keras import ops

from ...errors import InputError
from .. import backend
from ..backend import Tensor
from ..models.base import BaseNetwork
from .recipe import usual_beta_2


class TrainingStep:
    """Call it with a batch and a learning rate; it updates the network and returns the loss.

    The loss is the batch's mean of ``network.training_loss``, and ``squared_error`` that of
    ``‖f(m) - u‖²``. ``W`` is orthogonal, so the latter is the paper's loss on wavelet coefficients.
    A network that was built under a ``tf.distribute`` strategy shares each batch between devices.
    """

    def __init__(
        self,
        network: BaseNetwork,
        clip_norm: float | None = None,
        beta_2: float | None = None,
        optimizer: keras.Optimizer | None = None,
    ) -> None:
        self.network, self.strategy, self.squared_error = network, network.strategy, 0.0
        self.replicas = self.strategy.num_replicas_in_sync if self.strategy else 1
        with self.strategy.scope() if self.strategy else nullcontext():
            self.optimizer = optimizer or keras.optimizers.Adam(
                beta_2=float(usual_beta_2(clip_norm) if beta_2 is None else beta_2),
                # Keras clips on each device, which holds an equal share of the gradient.
                global_clipnorm=float(clip_norm) / self.replicas if clip_norm else None,
            )
            if not self.optimizer.built:
                self.optimizer.build(network.trainable_weights)
        self._update = lambda found: self.optimizer.apply(found, network.trainable_weights)
        if backend.NAME == "tensorflow" and not self.strategy:
            # It is traced once for all shapes of batch. Adam is far faster as one XLA program.
            whole = backend.compiled(self._update, self.optimizer.variables)
            self._update = whole if optimizer else backend.fused(self._update)
        variables = network.variables + self.optimizer.variables
        if self.strategy:
            self.graph = backend.compiled(self._on_each, variables)
        else:
            self.graph = backend.compiled(self._on_one, variables, network.any_size)

    def _gradients(self, inputs: Any, targets: Tensor) -> tuple[Any, list[Tensor]]:
        def losses() -> tuple[Tensor, Tensor]:
            images = self.network(inputs, training=True)
            count = ops.cast(ops.shape(targets)[0], "float32")
            loss = ops.sum(self.network.training_loss(targets, images))
            return loss / count, ops.sum((images - targets) ** 2) / count

        return backend.gradients(losses, self.network)

    def _on_one(self, inputs: Any, targets: Tensor) -> Any:
        losses, gradients = self._gradients(inputs, targets)
        self._update(gradients)
        return losses

    def _on_each(self, *batch: Any) -> list[Tensor]:
        import tensorflow as tf

        def on_replica() -> Any:
            context = tf.distribute.get_replica_context()

            def own_share(stack: Tensor) -> Tensor:
                shares = tf.reshape(stack, [self.replicas, -1, *stack.shape[1:]])
                return shares[context.replica_id_in_sync_group]

            losses, gradients = self._gradients(*keras.tree.map_structure(own_share, batch))
            # Keras sums over the replicas once more.
            self._update([mean / self.replicas for mean in context.all_reduce("MEAN", gradients)])
            return losses

        return [self.strategy.reduce("MEAN", x, axis=None) for x in self.strategy.run(on_replica)]

    def __call__(self, inputs: Any, targets: np.ndarray, learning_rate: float) -> float:
        if len(targets) % self.replicas:
            raise InputError(
                f"a batch of {len(targets)} cannot be shared by {self.replicas} devices"
            )
        self.optimizer.learning_rate = float(learning_rate)
        batch = keras.tree.map_structure(lambda x: ops.cast(x, "float32"), (inputs, targets))
        loss, self.squared_error = map(float, self.graph(*batch))
        return loss

    @contextmanager
    def averaged(self) -> Iterator[None]:
        """With an optimiser's ``use_ema``, give the network its averaged weights for a while."""
        if not (self.optimizer.use_ema and int(self.optimizer.iterations)):
            yield
            return
        latest = self.network.named_weights()
        self.optimizer.finalize_variable_values(self.network.trainable_weights)
        try:
            yield
        finally:
            self.network.assign_weights(latest)

    def state(self) -> dict[str, np.ndarray]:
        """A copy of the weights and of the optimiser's variables."""
        moments = {f"adam.{i}": np.array(v.numpy()) for i, v in enumerate(self.optimizer.variables)}
        return self.network.named_weights() | moments

    def restore(self, state: dict[str, np.ndarray]) -> None:
        """The inverse of :meth:`state`."""
        self.network.assign_weights(state)
        for index, variable in enumerate(self.optimizer.variables):
            variable.assign(state[f"adam.{index}"])
