"""Files of weights: a NumPy archive of named arrays and a JSON header. Nothing is pickled."""

from __future__ import annotations

import json
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .errors import InputError
from .files import PathLike, replacing

ANY_SCAN = "psidonet-a"
"""The network that is tied to no geometry."""
PAPER_NETWORKS = ("psidonet-f", "psidonet-f+", "psidonet-o", "psidonet-o+")
NETWORKS = (*PAPER_NETWORKS, "psidonet-x", "unet", ANY_SCAN)
"""The names of the networks. Each has shipped weights."""
ENGINES = ("auto", "c", "tensorflow", "literal")
"""What may run ΨDONet-F and -O. The others run on Keras's back end."""
SHIPPED = Path(__file__).with_name("shipped")
CHALLENGES = tuple(sorted(x.stem.split("-")[-1] for x in SHIPPED.glob(f"{ANY_SCAN}-*.npz")))
"""The problems with weights of their own. Each has a package of its name, with its ``streams``."""
FORMAT_VERSION = 1
SIZE_LIMIT = 4 * 2**30
"""Bytes, unpacked. A checkpoint of the paper's network has 70 MB."""


def weights_file(source: PathLike) -> Path:
    """The file for a shipped network's name, a run's folder, or the file itself.

    A ``Path`` that exists is never taken for a name.
    """
    path, shipped = Path(source), {file.stem: file for file in SHIPPED.glob("*.npz")}
    if isinstance(source, str) or not path.exists():
        path = shipped.get(str(source), path)
    path = path / "weights.npz" if path.is_dir() else path
    if not path.is_file():
        raise InputError(f"there are no weights at {path}")
    return path


def plain_number(value: Any) -> Any:
    """A numpy scalar as a Python one, for the ``default`` of ``json.dumps``."""
    if not isinstance(value, np.generic):
        raise InputError(f"a file of weights holds plain values only, not a {type(value).__name__}")
    return value.item()


def write_archive(path: PathLike, header: Mapping[str, Any], arrays: Mapping[str, Any]) -> None:
    """Write a ``.npz`` file; an older one of that name stays whole until this one is."""
    text = json.dumps({"format_version": FORMAT_VERSION, **header}, default=plain_number)
    with replacing(path) as temporary, open(temporary, "wb") as file:
        np.savez(file, header=np.frombuffer(text.encode(), np.uint8), **arrays)


def read_archive(path: PathLike) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The header and the named arrays of a file of weights or a checkpoint, verified by checksum.

    The header has at least ``format_version``, ``method`` and ``config``.
    """
    if Path(path).suffix == ".keras":
        raise InputError(
            f"{path} is Keras's own format: in Python, load it and call export_weights for a .npz"
        )
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > SIZE_LIMIT:
                raise ValueError("it is too large")
        with np.load(path, allow_pickle=False) as archive:
            arrays = dict(archive)
        header = json.loads(arrays.pop("header").tobytes())
        version = int(header["format_version"])
        if version <= FORMAT_VERSION:
            if not all(np.isfinite(array).all() for array in arrays.values()):
                raise ValueError("some values are not finite")
            header["method"], header["config"]
    except OSError as error:
        raise InputError(f"cannot read the weights {path}: {error.strerror or error}") from error
    except Exception as error:  # zipfile, zlib, NumPy and json each have their own for bad bytes
        raise InputError(f"{path} is damaged, or is not a file of weights ({error})") from error
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has the newer format {version}, and this psido_utils reads up to "
            f"{FORMAT_VERSION}: upgrade the package"
        )
    return header, arrays
