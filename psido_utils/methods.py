"""From a method, ours or a user's own, to a function that reconstructs."""

from __future__ import annotations

import inspect
import pkgutil
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .any_scan import NumpyNetwork, Solver
from .c_engine.standalone import load_standalone
from .errors import InputError, as_stack, require_finite
from .files import PathLike
from .geometry import Geometry
from .radon import FourierRadon, Radon
from .radon.backprojection import fbp
from .solvers import fista, ista, sirt, tv
from .weights import ANY_SCAN, NETWORKS, read_archive, weights_file

_SOLVERS: dict[str, Any] = {solve.__name__: solve for solve in (fbp, sirt, ista, fista, tv)}
CLASSICAL = tuple(_SOLVERS)
"""The names of the methods that need no training."""
METHODS = CLASSICAL + NETWORKS
"""The names of all methods."""
DEFAULT_NETWORK = ANY_SCAN
"""What ``psido reconstruct`` uses where it fits the scan."""

Method = str | Callable[..., Any]
"""One of :data:`METHODS`, a network object, or a function ``f(sinograms, geometry)`` on stacks."""


def find_method(word: str) -> Method:
    """The method that a command names: one of ours, ``FILE.py:NAME`` or ``MODULE:NAME``."""
    if word in METHODS:
        return word
    source, colon, name = word.rpartition(":")
    if not colon:
        raise InputError(
            f"unknown method {word!r}: choose from {', '.join(METHODS)}, or give FILE.py:FUNCTION"
        )
    folder, module = Path(source).parent, Path(source).name.removesuffix(".py")
    sys.path.insert(0, str(folder.resolve()))
    try:
        return pkgutil.resolve_name(f"{module}:{name}")
    except (ImportError, AttributeError, SyntaxError, ValueError) as error:
        raise InputError(f"cannot load the method {word}: {error}") from error


def name_of(method: Method) -> str:
    """What a method is called where it has no label."""
    if isinstance(method, str):
        return method
    if is_network(method):
        return str(getattr(method, "method", ANY_SCAN))
    return getattr(getattr(method, "func", method), "__name__", type(method).__name__)


def is_network(method: object) -> bool:
    """Whether this is a network object. Asking for its class would load Keras."""
    return isinstance(method, NumpyNetwork) or hasattr(method, "given")


def weights_path(method: str, weights: PathLike | None = None) -> Path:
    """The shipped weights of a network, unless ``weights`` names a file or a run's folder."""
    if method not in NETWORKS:
        raise InputError(f"{method!r} is not a network: choose from {', '.join(NETWORKS)}")
    return weights_file(method if weights is None else Path(weights))


def method_of(weights: PathLike) -> str:
    """The name of the network that these weights belong to."""
    return str(read_archive(weights_file(Path(weights)))[0]["method"])


def own_network(method: Method, weights: PathLike | None) -> Any:
    """If these weights belong to a user's subclass, that network, and else ``None``."""
    if weights is None or not isinstance(method, str):
        return None
    path = weights_file(Path(weights))
    header, _ = read_archive(path)
    if "class" not in header or header["method"] != method:
        return None
    from .networks import load_network

    return load_network(path)


def trained_geometry(method: str, weights: PathLike | None = None) -> Geometry:
    """The geometry that a network was trained for. This does not load TensorFlow.

    ΨDONet-A takes any geometry. For it, this is the benchmark's.
    """
    path = weights_path(method, weights)
    header, _ = read_archive(path)
    if header["method"] != method:
        raise InputError(f"{path} holds weights for {header['method']}, not for {method}")
    if method == ANY_SCAN:
        return Geometry()
    try:
        return Geometry.from_dict(header["geometry"])
    except (KeyError, TypeError) as error:
        raise InputError(f"{path} names no CT geometry that it was trained for") from error


@dataclass(frozen=True)
class Reconstructor:
    """A function from ``[..., view, bin]`` to ``[..., row, column]``, and a network's ``engine``.

    A classical method takes its options in the call too, as in ``solve(m, lam=1e-3)``, and
    ΨDONet-A the noise's standard deviation, as in ``solve(m, sigma=0.1)``.
    """

    solve: Callable[..., np.ndarray]
    engine: str | None = None
    device: str = "CPU"

    def __call__(self, sinograms: np.ndarray, **options: Any) -> np.ndarray:
        """Reconstruct a sinogram or a stack."""
        return self.solve(sinograms, **options)


def reconstructor(
    method: Method, geometry: Geometry, weights: PathLike | None = None, **options: Any
) -> Reconstructor:
    """A function from a sinogram in this geometry, or a stack, to the image or images.

    Parameters
    ----------
    method
        One of :data:`METHODS`, of which all but FBP expect image values from 0 to about 1. Or a
        network object, or a function ``f(sinograms, geometry)`` from ``[slice, view, bin]`` to
        ``[slice, row, column]``.
    geometry
        Any, for a classical method or ΨDONet-A. Other networks need the one they were trained for.
    weights
        A file or a run's folder, in place of a network's shipped weights.
    **options
        Those of a classical solver or of your function, or a network's ``engine``.

    Examples
    --------
    >>> reconstructor("fbp", Geometry())(np.zeros((3, 120, 185))).shape
    (3, 128, 128)
    """
    if own := own_network(method, weights):
        method, weights = own, None
    if not isinstance(method, str):
        if weights is not None or (options and is_network(method)):
            raise InputError(f"{name_of(method)} is used as it is: it takes no weights or engine")
        if is_network(method):
            return _from_network(method, geometry)
        return _from_function(method, geometry, options)
    if method not in METHODS:
        raise InputError(f"unknown method {method!r}: choose from {', '.join(METHODS)}")
    allowed = {"engine"} if method in NETWORKS else {"lam", "iterations"}
    allowed = {"tv": allowed | {"upper"}, "sirt": {"iterations"}}.get(method, allowed)
    if unknown := set(options) - (set() if method == "fbp" else allowed):
        raise InputError(f"{method} takes no {' or '.join(sorted(unknown))}")
    if method in CLASSICAL:
        if weights is not None:
            raise InputError(f"{method} is not a network, and takes no weights")
        # SIRT projects at every step, where the others need only the convolution.
        radon = FourierRadon(geometry) if method == "sirt" else Radon(geometry)
        return Reconstructor(partial(_slice_by_slice, _SOLVERS[method], radon, **options))
    trained = trained_geometry(method, weights)
    if method != ANY_SCAN and trained != geometry:
        raise InputError(f"{method} was trained for {trained}, not for {geometry}")
    path = weights_path(method, weights)
    network: Any
    if method == ANY_SCAN and options.get("engine", "auto") in ("auto", NumpyNetwork.engine):
        network = NumpyNetwork(path)
    else:
        network = load_standalone(path, **options)
    if network is None:
        from .networks import load_network

        network = load_network(path, **options)
    return _from_network(network, geometry)


def _from_network(network: Any, geometry: Geometry) -> Reconstructor:
    runs_on = {"engine": network.engine, "device": getattr(network, "device", "CPU")}
    if name_of(network) == ANY_SCAN:
        return Reconstructor(Solver(network, geometry), **runs_on)
    if (trained := getattr(network, "geometry", None)) not in (None, geometry):
        raise InputError(f"{network.method} was trained for {trained}, not for {geometry}")
    radon = Radon(geometry, always_matrix=geometry.size <= Geometry().size)
    prepare = partial(fbp, radon) if network.given == "fbp" else radon.adjoint
    prepare(np.zeros(geometry.sinogram_shape))  # builds the matrix now
    return Reconstructor(lambda sinograms: network.reconstruct(prepare(sinograms)), **runs_on)


def _from_function(function: Any, geometry: Geometry, options: dict[str, Any]) -> Reconstructor:
    """A user's function always gets a stack of its own, and what it returns is checked."""
    name = name_of(function)
    try:
        if hasattr(function, "predict"):
            raise TypeError("a bare model does not say what its input is")
        inspect.signature(getattr(function, "forward", function)).bind(None, geometry, **options)
    except TypeError as error:
        raise InputError(f"{name} must be a function f(sinograms, geometry): {error}") from error

    def solve(sinograms: np.ndarray, **more: Any) -> np.ndarray:
        given = as_stack("the sinogram", sinograms, geometry.sinogram_shape)
        stack = given.reshape(-1, *geometry.sinogram_shape).astype(np.float32)
        images = np.asarray(function(stack, geometry, **options | more))
        if images.shape != (shape := (len(stack), *geometry.image_shape)):
            raise InputError(f"{name} must return images of shape {shape}, not {images.shape}")
        images = as_stack(f"the result of {name}", images, geometry.image_shape)
        require_finite(f"the result of {name}", images)
        return images.reshape(*given.shape[:-2], *geometry.image_shape)

    return Reconstructor(solve, device="unknown")


def _slice_by_slice(solve: Callable, radon: Any, m: np.ndarray, **options: Any) -> np.ndarray:
    """One image at a time stays in the processor's cache, which is faster than a stack."""
    if np.ndim(m) > 2:
        return np.stack([_slice_by_slice(solve, radon, one, **options) for one in m])
    return solve(radon, np.asarray(m), **options)
