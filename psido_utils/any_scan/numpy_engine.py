"""Apply a trained ΨDONet-A with NumPy alone, which spares the seconds that TensorFlow needs.

``networks.models.psidonet_a`` is the definition, with the reasons. A test holds the two together.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import partial

import numpy as np
from scipy.special import expit

from ..convolution import Convolution, ImageMap
from ..errors import InputError
from ..files import PathLike
from ..noise import NOISE, REFERENCE_SIZE, lambda_for
from ..solvers.preconditioner import dct, idct, laplacian_symbol
from ..solvers.primal_dual import divergence, gradient
from ..weights import ANY_SCAN, read_archive, weights_file
from . import design, numpy_unet
from .scanner import Scanner

# Just under the largest block that glibc's allocator adapts to: see M_MMAP_THRESHOLD in mallopt(3).
LARGE_BLOCK_BYTES = 30 * 2**20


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
        header, arrays = read_archive(path := weights_file(source))
        if header["method"] != ANY_SCAN:
            raise InputError(f"{path} holds weights for {header['method']}, not for {ANY_SCAN}")
        if unknown := set(header["config"]) - set(vars(design.PsiDONetAConfig())):
            raise InputError(f"{ANY_SCAN} has no setting {', '.join(sorted(unknown))}")
        self.config = design.PsiDONetAConfig(**header["config"])
        for name, shape in _shapes(self.config).items():
            if name not in arrays or arrays[name].shape != shape:
                raise InputError(f"in {path}, the weights {name} do not fit the configuration")
        self._weights = {name: array.astype(np.float32) for name, array in arrays.items()}
        self._layers = numpy_unet.layers_of(self._weights, self.config.channels)
        _keep_freed_memory()

    def reconstruct_stages(self, inputs: Mapping[str, np.ndarray]) -> np.ndarray:
        """The dictionary of :meth:`.Scanner.inputs` to ``[stage, image, row, column]``."""
        count = len(inputs["backprojection"])
        scans = ({name: x[index] for name, x in inputs.items()} for index in range(count))
        return np.stack([self._stages(scan) for scan in scans], axis=1)

    def _dense(self, name: str, x: np.ndarray) -> np.ndarray:
        return x @ self._weights[f"{name}.taps"] + self._weights[f"{name}.bias"]

    def _stages(self, scan: Mapping[str, np.ndarray]) -> np.ndarray:
        config, b, symbol = self.config, scan["backprojection"], scan["symbol"]
        state = _Iteration(_normal(scan), b, config.upper)
        noise, zoom = float(scan["noise"]), len(b) / REFERENCE_SIZE
        lam = lambda_for(noise) + design.LEAST_LAMBDA
        pace = math.sqrt(lam / design.USUAL_LAMBDA)
        mu, nu = design.USUAL_MU * pace, design.USUAL_NU * pace
        state.warm_up(math.floor(config.warmup * max(1 + zoom, 2) / 2), symbol, mu, nu, lam)

        arc, step = scan["views"]
        conditions = _conditions(arc, step, noise, zoom)
        whitening = 1 / (noise * np.sqrt(symbol))
        bias_starts = np.cumsum(np.repeat(config.channels, 2))[:-1]
        images, memory, local_lam, slopes = [state.u], None, lam, None
        for which in np.eye(config.stages):
            code = self._dense("hidden", np.concatenate([conditions, which], dtype=np.float32))
            code *= expit(code)
            factors = design.STEP_RANGE ** np.tanh(self._dense("steps", code) / 2)
            of_slopes, of_change = design.CORRECTION * factors[-2:]
            for of_symbol, of_mu, of_nu, of_lam in factors[:-2].reshape(-1, 4).tolist():
                steps = design.STAGE_SYMBOL * of_symbol * symbol, of_mu * mu, of_nu * nu
                state.block(*steps, of_lam * local_lam, slopes)

            features = state.features(images[-1], lam, whitening)
            biases = np.split(self._dense("biases", code), bias_starts)
            outputs, memory = numpy_unet.correct(self._layers, features, biases, memory)
            outputs = np.ascontiguousarray(np.moveaxis(outputs, -1, 0))
            state.u = state.u + of_change * outputs[0]
            local_lam = lam * np.exp(3 * np.tanh(outputs[1] / 3))
            slopes = of_slopes * outputs[2:]
            slopes[0, -1] = slopes[1, :, -1] = 0  # where a pixel has no neighbour
            images.append(state.u)
        return np.clip(images, 0, config.upper)


class _Iteration:
    """The variables of the primal-dual iteration for one image, which its blocks update."""

    def __init__(self, normal: ImageMap, b: np.ndarray, upper: float | None) -> None:
        self.K, self.b, self.upper = normal, b, upper or math.inf
        self.laplacian = laplacian_symbol(b.shape).astype(np.float32)
        self.u, self.bound, self.residual = np.zeros((3, *b.shape), np.float32)
        self.dual = gradient(self.u)

    def block(
        self,
        symbol: np.ndarray,
        mu: float,
        nu: float,
        lam: float | np.ndarray,
        slopes: np.ndarray | None = None,
        at: np.ndarray | None = None,
    ) -> None:
        self.residual = self.K(self.u if at is None else at) - self.b
        direction = self.residual + self.bound - divergence(self.dual)
        step = idct(dct(direction) / (symbol + mu * self.laplacian + nu))
        self.u = self.u - step
        ahead = self.u - step

        self.dual += gradient(mu * ahead)
        if slopes is not None:
            self.dual -= mu * slopes
        self.dual *= lam / np.maximum(np.sqrt(self.dual[0] ** 2 + self.dual[1] ** 2), lam)
        self.bound += nu * ahead
        self.bound -= self.bound.clip(0, nu * self.upper)

    def warm_up(self, count: int, symbol: np.ndarray, mu: float, nu: float, lam: float) -> None:
        average = np.zeros_like(self.u)
        for k in range(count):
            share = 4 / (k + 4)
            average *= 1 - share
            falling = lam * (3 - 2 * (k + 1) / count)
            self.block(share * symbol, mu, nu, falling, at=average + share * self.u)
            average += share * self.u

    def features(self, before: np.ndarray, lam: float, whitening: np.ndarray) -> np.ndarray:
        down, right = gradient(self.u)
        features = np.stack(
            [
                2.5 * self.u,
                0.7 / lam * divergence(self.dual),
                10 * (self.u - before),
                idct(whitening * dct(self.residual)),
                self.bound / lam,
                20 * np.sqrt(down**2 + right**2 + 1e-6),
            ],
            axis=-1,
        )
        return features / np.sqrt(1 + features**2 / 16)


def _keep_freed_memory() -> None:
    """Free one large block, after which glibc reuses the memory of smaller ones.

    Otherwise it hands each stage's arrays back to the system, and fetching them again takes up
    to a third of the time. The block is never written, so it costs nothing.
    """
    np.empty(LARGE_BLOCK_BYTES, np.uint8)


def _normal(scan: Mapping[str, np.ndarray]) -> ImageMap:
    if "scanner" not in scan:
        return Convolution(scan["kernel"])
    project = partial(Scanner.normal_of, scan["scanner"][None])
    return lambda u: project(u[None])[0]


def _conditions(arc: float, step: float, noise: float, zoom: float) -> list[float]:
    return [
        (arc - 110) / 45,
        math.log(np.clip(step * zoom, 0.7, 8.0)) - 0.4,
        math.log(min(noise, 0.05) / NOISE),
        2 * math.log(np.clip(zoom, 0.5, 2.0)),
    ]


def _shapes(config: design.PsiDONetAConfig) -> dict[str, tuple[int, ...]]:
    """The shape of each array that a file must hold."""
    dense = {
        "hidden": (design.CONDITIONS + config.stages, design.HIDDEN),
        "biases": (design.HIDDEN, 2 * sum(config.channels)),
        "steps": (design.HIDDEN, 4 * config.blocks_per_stage + 2),
    }
    shapes = numpy_unet.shapes(config.channels)
    for name, shape in dense.items():
        shapes |= {f"{name}.taps": shape, f"{name}.bias": shape[1:]}
    return shapes
