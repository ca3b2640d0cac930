"""Write data.js: the shipped weights, the package's constants and the lab's objects."""

from __future__ import annotations

import base64
import gzip
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from psido_utils import Geometry, Wavelets, noise
from psido_utils.any_scan import frame, scanner, solver
from psido_utils.solvers import iterative, preconditioner, primal_dual
from psido_utils.weights import read_archive, weights_file

from .objects import objects


def _defaults(function: Callable[..., Any], *names: str) -> dict[str, Any]:
    # Not its signature: while Sphinx builds, autodoc has replaced the defaults there by their text.
    defaults = function.__kwdefaults__ or {}
    return {name: defaults[name] for name in names}


def _constants() -> dict[str, dict[str, Any]]:
    """The numbers that each module names in capitals, so that tuning one tunes the lab too."""
    constants = {
        module.__name__.rpartition(".")[2]: {
            name: value
            for name, value in vars(module).items()
            if name.isupper() and isinstance(value, int | float)
        }
        for module in (frame, noise, preconditioner, primal_dual, scanner, solver, iterative)
    }
    ista = _defaults(iterative.ista, "lam", "step", "iterations")
    ista["levels"] = Wavelets(Geometry().size).levels
    return constants | {"ista": ista}


def _probes() -> dict[str, np.ndarray]:
    """The draws of ``preconditioner.majorant``, so that TV takes the same steps in the lab."""
    rng, shape = np.random.default_rng(0), Geometry().image_shape
    signs = {f"probe/{k}": rng.choice([-1, 1], shape) for k in range(preconditioner.PROBES)}
    return signs | {"probe/start": rng.normal(size=shape)}


def write_data(folder: Path) -> None:
    """Write the file that ``lab/src/data.ts`` reads."""
    header, weights = read_archive(weights_file("psidonet-a"))
    arrays = {f"object/{name}": image for name, image in objects().items()} | _probes() | weights
    values = b"".join(array.astype("<f4").tobytes() for array in arrays.values())
    packed = {
        "constants": _constants() | {"network": header["config"]},
        "shapes": {name: array.shape for name, array in arrays.items()},
        "values": base64.b64encode(gzip.compress(values, compresslevel=6, mtime=0)).decode(),
    }
    (folder / "data.js").write_text(f"const psidoLabData = {json.dumps(packed)};\n", "utf-8")
