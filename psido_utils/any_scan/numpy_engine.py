"""Apply a trained ΨDONet-A without Keras, which spares the seconds that it takes to load."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ..errors import InputError
from ..files import PathLike
from ..solvers.primal_dual import PrimalDual
from ..weights import ANY_SCAN, read_archive, weights_file
from . import design
from .scanner import Scanner
from .stages import stages, warm_up
from .unet import filters


class NumpyNetwork:
    """ΨDONet-A for a :class:`.Solver`, straight from a file of weights. It cannot be trained.

    Parameters
    ----------
    source
        A shipped network's name, a run's folder, or a file of ``export_weights``.

    Attributes
    ----------
    config : PsiDONetAConfig
        The architecture.
    """

    engine = "numpy"

    def __init__(self, source: PathLike = ANY_SCAN) -> None:
        from .onnx_unet import OnnxUNet  # only now, to keep the package's import quick

        header, arrays = read_archive(path := weights_file(source))
        if header["method"] != ANY_SCAN:
            raise InputError(f"{path} holds weights for {header['method']}, not for {ANY_SCAN}")
        if unknown := set(header["config"]) - set(vars(design.PsiDONetAConfig())):
            raise InputError(f"{ANY_SCAN} has no setting {', '.join(sorted(unknown))}")
        self.config = design.PsiDONetAConfig(**header["config"])
        shapes: dict = {f"{name}.taps": x for name, x in filters(self.config.channels).items()}
        for name, (sources, targets) in self.config.dense_layers.items():
            shapes |= {f"{name}.taps": (sources, targets), f"{name}.bias": (targets,)}
        for name, shape in shapes.items():
            if name not in arrays or arrays[name].shape != shape:
                raise InputError(f"in {path}, the weights {name} do not fit the configuration")
        self._weights = {name: arrays[name].astype(np.float32) for name in shapes}
        self._unet = OnnxUNet(self._weights, self.config.channels)

    def run(
        self, scanner: Scanner, b: np.ndarray, sigma: float, start: np.ndarray | None = None
    ) -> Iterator[np.ndarray]:
        """One scan's image after the warm-up and after each stage. See :class:`.StagedNetwork`."""
        inputs = scanner.description(b[None], sigma, start)
        problem = PrimalDual(scanner.normal, b[None], upper=self.config.upper or math.inf)
        state = warm_up(self.config, problem, inputs)
        return (u[0] for u in stages(self.config, problem, inputs, state, self._dense, self._unet))

    def _dense(self, name: str, x: np.ndarray) -> np.ndarray:
        return x @ self._weights[f"{name}.taps"] + self._weights[f"{name}.bias"]
