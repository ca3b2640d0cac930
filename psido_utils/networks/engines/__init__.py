"""Fast ways to compute ΨDONet-F and -O: ``fused`` (TensorFlow) and ``native`` (C).

A student may skip them. Each is tested against the literal blocks of ``models.blocks``.
"""

from contextlib import suppress
from typing import Any

from ...errors import InputError
from ...wavelets import Wavelets
from ...weights import ENGINES
from .. import backend
from .native import NativeEngine


def fast_engine(
    name: str, fixed: Any, wavelets: Wavelets, repeats: int, is_distributed: bool
) -> Any:
    """The engine of that name, or for ``"auto"`` the fastest that works; ``None`` is the literal.

    On a CPU that is C. It cannot use a GPU or several devices, which the others can.
    ``fixed`` is what a block does not learn: a bank of filters, or else ``A*A`` on images.
    """
    if name not in ENGINES:
        raise InputError(f"unknown engine {name!r}: choose from {', '.join(ENGINES)}")
    if name == "c":
        return NativeEngine(fixed, repeats)
    if name == "auto" and backend.device() == "CPU" and not is_distributed:
        with suppress(InputError):  # there is no compiler, or the C code lacks this shape
            return NativeEngine(fixed, repeats)
    if name != "literal" and backend.NAME == "tensorflow":
        from .fused import FusedEngine

        return FusedEngine(fixed, wavelets, repeats)
    if name == "tensorflow":
        raise InputError(f"the tensorflow engine cannot run with KERAS_BACKEND={backend.NAME}")
    return None
