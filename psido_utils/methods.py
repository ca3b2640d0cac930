"""From a method's name to a function that reconstructs."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .any_scan import NumpyNetwork, Solver
from .c_engine.standalone import load_standalone
from .errors import InputError
from .files import PathLike
from .geometry import Geometry
from .radon import Radon
from .radon.backprojection import fbp
from .solvers import fista, ista, tv
from .weights import ANY_SCAN, NETWORKS, read_archive, weights_file

_SOLVERS: dict[str, Callable[..., np.ndarray]] = {
    "fbp": fbp,
    "ista": ista,
    "fista": fista,
    "tv": tv,
}
CLASSICAL = tuple(_SOLVERS)
"""The names of the methods that need no training."""
METHODS = CLASSICAL + NETWORKS
"""The names of all methods."""
DEFAULT_NETWORK = ANY_SCAN
"""What ``psido reconstruct`` uses where it fits the scan."""


def weights_path(method: str, weights: PathLike | None = None) -> Path:
    """The shipped weights of a network, unless ``weights`` names a file or a run's folder."""
    if method not in NETWORKS:
        raise InputError(f"{method!r} is not a network: choose from {', '.join(NETWORKS)}")
    return weights_file(method if weights is None else Path(weights))


def method_of(weights: PathLike) -> str:
    """The name of the network that these weights belong to."""
    return str(read_archive(weights_file(Path(weights)))[0]["method"])


def assumed_object(weights: PathLike) -> str | None:
    """``"helsinki"`` if these weights are only for that challenge's discs, else ``None``."""
    return read_archive(weights_file(Path(weights)))[0]["config"].get("assumes")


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
    ΨDONet-A the noise's standard deviation, as in ``solve(m, sigma=0.1)``. ``radon`` is a classical
    method's operator.
    """

    solve: Callable[..., np.ndarray]
    engine: str | None = None
    radon: Radon | None = None

    def __call__(self, sinograms: np.ndarray, **options: Any) -> np.ndarray:
        """Reconstruct a sinogram or a stack."""
        return self.solve(sinograms, **options)


def reconstructor(
    method: str, geometry: Geometry, weights: PathLike | None = None, **options: Any
) -> Reconstructor:
    """A function from a sinogram in this geometry, or a stack, to the image or images.

    Parameters
    ----------
    method
        One of :data:`METHODS`. All but FBP expect image values from 0 to about 1.
    geometry
        Any, for a classical method or ΨDONet-A. Other networks need the one they were trained for.
    weights
        A file or a run's folder, in place of a network's shipped weights.
    **options
        Those of a classical solver, or a network's ``engine``.

    Returns
    -------
    Reconstructor

    Examples
    --------
    >>> reconstructor("fbp", Geometry())(np.zeros((3, 120, 185))).shape
    (3, 128, 128)
    """
    if method not in METHODS:
        raise InputError(f"unknown method {method!r}: choose from {', '.join(METHODS)}")
    allowed = {"engine"} if method in NETWORKS else {"lam", "iterations"}
    if method == "tv":
        allowed.add("upper")
    if unknown := set(options) - (set() if method == "fbp" else allowed):
        raise InputError(f"{method} takes no {' or '.join(sorted(unknown))}")
    radon = Radon(geometry)
    if method in CLASSICAL:
        if weights is not None:
            raise InputError(f"{method} is not a network, and takes no weights")
        solve = _slice_by_slice(partial(_SOLVERS[method], radon, **options))
        return Reconstructor(solve, radon=radon)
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
    if method == ANY_SCAN:
        return Reconstructor(Solver(network, geometry), network.engine)
    prepare = partial(fbp, radon) if network.given == "fbp" else radon.adjoint
    engine = getattr(network, "engine", None)
    return Reconstructor(lambda sinograms: network.reconstruct(prepare(sinograms)), engine)


def _slice_by_slice(solve: Callable[..., np.ndarray]) -> Callable[..., np.ndarray]:
    """One image at a time stays in the processor's cache, which is faster than a stack."""

    def solve_each(sinograms: np.ndarray, **options: Any) -> np.ndarray:
        stack = np.asarray(sinograms)
        if stack.ndim > 2:
            return np.stack([solve_each(one, **options) for one in stack])
        return solve(stack, **options)

    return solve_each
