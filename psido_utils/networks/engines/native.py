"""The C engine as a function of tensors, with its gradient. The C code is in ``c_engine``."""

from functools import partial
from typing import Any

import numpy as np
from keras import ops

from ...bowties import FilterBank
from ...c_engine.calls import CommonForm, CompiledBlocks
from ...errors import InputError
from ..backend import Tensor, on_host


class NativeEngine:
    """All the blocks of a ΨDONet-F or -O, on the CPU. It raises ``InputError`` if it cannot."""

    name = "c"

    def __init__(self, fixed: Any, repeats: int) -> None:
        if not isinstance(fixed, FilterBank):
            raise InputError("the C engine needs Haar wavelets, and takes no `normal`")
        self.blocks = CompiledBlocks(fixed, repeats)

    def __call__(self, backprojections: Tensor, form: CommonForm, training: bool) -> Tensor:
        """The last images. The gradient needs every iterate: training keeps them for it."""

        def forward(keep: bool, b: Tensor, scalars: Tensor, taps: Tensor) -> list[Tensor]:
            count, size, _ = b.shape
            kept = taps.shape[0] * self.blocks.repeats + 1 if keep else 1
            shapes = b.shape, (count, kept, size**2)
            return on_host(partial(self.blocks.forward, keep), shapes, b, scalars, taps)

        @ops.custom_gradient
        def blocks(*inputs: Tensor) -> tuple[Tensor, Any]:
            images, kept = forward(training, *inputs)

            def backward(*args: Tensor, upstream: Tensor = None) -> tuple[Tensor, ...]:
                by_images = args[0] if upstream is None else upstream
                iterates = kept if training else forward(True, *inputs)[1]
                shapes = [x.shape for x in inputs]
                return tuple(on_host(self.blocks.backward, shapes, iterates, by_images, *inputs))

            return images, backward

        return blocks(backprojections, ops.stack(form[:3]), form.taps)

    def iterates(self, backprojection: Tensor, form: CommonForm) -> np.ndarray:
        """For a batch of one, the image after each set."""
        inputs = map(ops.convert_to_numpy, (backprojection, ops.stack(form[:3]), form.taps))
        _, (w,) = self.blocks.forward(True, *inputs)
        return self.blocks.images(w[self.blocks.repeats :: self.blocks.repeats])
