"""ΨDONet-A's U-Net on ONNX Runtime, whose convolutions are fast and which loads at once."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import onnxruntime
from onnx import NodeProto, TensorProto, helper, numpy_helper

from .design import OUTPUTS
from .unet import unet

# Old versions of the format suffice, and every runtime reads them.
OPSET, IR_VERSION = 13, 7
# More threads than this gain little on one image.
MOST_THREADS = 4
# A larger image goes through in strips of this many pixels, which bounds the memory. Each also sees
# some rows of its neighbours. That is enough for the detail, which is all that such grids add.
STRIP, MARGIN = 2**19, 16


@dataclass
class _Value:
    """An array in a graph."""

    graph: _Graph
    name: str

    def __add__(self, other: _Value) -> _Value:
        return self.graph.node("Add", self, other)

    def __mul__(self, factor: float) -> _Value:
        return self.graph.node("Mul", self, self.graph.constant(np.array(factor)))


class _Graph:
    """The U-Net's :class:`.Layers`, on ``[image, channel, row, column]``. They record the nodes."""

    def __init__(self, weights: Mapping[str, np.ndarray]) -> None:
        self.weights = weights
        self.nodes: list[NodeProto] = []

    def node(self, kind: str, *inputs: _Value, **attributes: Any) -> _Value:
        name = f"value{len(self.nodes)}"
        self.nodes.append(helper.make_node(kind, [x.name for x in inputs], [name], **attributes))
        return _Value(self, name)

    def constant(self, array: np.ndarray) -> _Value:
        return self.node("Constant", value=numpy_helper.from_array(array.astype(np.float32)))

    def convolve(self, name: str, x: _Value) -> _Value:
        taps = self.weights[f"{name}.taps"]
        stride, margin = (2, 0) if len(taps) == 2 else (1, len(taps) // 2)
        filters = self.constant(taps.transpose(3, 2, 0, 1))
        return self.node("Conv", x, filters, strides=[stride] * 2, pads=[margin] * 4)

    def activate(self, name: str, x: _Value, bias: _Value) -> _Value:
        return self.node("Relu", self.convolve(name, x) + bias)

    def fold(self, x: _Value) -> _Value:
        return self.node("SpaceToDepth", x, blocksize=2)

    def unfold(self, x: _Value) -> _Value:
        return self.node("DepthToSpace", x, blocksize=2)


class OnnxUNet:
    """The ``unet`` of :func:`.stages`, from a file's arrays. Several threads may call it."""

    def __init__(self, weights: Mapping[str, np.ndarray], channels: tuple[int, ...]) -> None:
        self.channels, graph, levels = channels, _Graph(weights), len(channels)
        inputs = [_Value(graph, f"input{i}") for i in range(1 + 3 * levels)]
        outputs, memory = unet(graph, inputs[0], inputs[1:-levels], inputs[-levels:])
        self._names = [x.name for x in inputs]
        sources, targets = (
            [helper.make_tensor_value_info(x.name, TensorProto.FLOAT, [None] * 4) for x in values]
            for values in (inputs, [outputs, *memory])
        )
        model = helper.make_model(
            helper.make_graph(graph.nodes, "unet", sources, targets),
            opset_imports=[helper.make_opsetid("", OPSET)],
            ir_version=IR_VERSION,
        )
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = min(os.cpu_count() or 1, MOST_THREADS)
        # Between two stages, leave the cores to the blocks.
        options.add_session_config_entry("session.intra_op.allow_spinning", "0")
        options.enable_mem_pattern = False  # it would hold a second copy of the workspace
        self._session = onnxruntime.InferenceSession(
            model.SerializeToString(), options, ["CPUExecutionProvider"]
        )

    def __call__(
        self, features: list[np.ndarray], biases: np.ndarray, memory: dict[int, list] | None
    ) -> tuple[np.ndarray, dict[int, list]]:
        (_, depth, width), multiple = features[0].shape, 2 ** len(self.channels)
        parts = np.split(biases[:, :, None, None], np.cumsum(np.repeat(self.channels, 2))[:-1], 1)
        blank = [np.zeros((1, count, 1, 1), np.float32) for count in self.channels]
        outputs, memory = np.empty((OUTPUTS, *features[0].shape), np.float32), memory or {}
        height = STRIP // width // multiple * multiple
        for top in range(0, depth, height):
            first = max(top - MARGIN, 0)
            strip = np.stack([x[:, first : top + height + MARGIN] for x in features], axis=1)
            # Every level must be able to halve both sides.
            strip = np.pad(strip, [(0, 0), (0, 0), *((0, -n % multiple) for n in strip.shape[2:])])
            inputs = dict(zip(self._names, [strip, *parts, *memory.get(top, blank)], strict=True))
            found, *memory[top] = self._session.run(None, inputs)
            rows = slice(top - first, min(top + height, depth) - first)
            outputs[:, :, top : top + height] = found[:, :, rows, :width].swapaxes(0, 1)
        return outputs, memory
