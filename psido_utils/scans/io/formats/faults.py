"""One line for whatever goes wrong in a format's library, or when the library is missing."""

from __future__ import annotations

import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType

from ....errors import InputError


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn any error in the block into an ``InputError`` that names ``path``."""
    try:
        yield
    except (InputError, OSError) as error:
        # The system's errors, such as a full disk, carry a number; a library's carry only words.
        if isinstance(error, InputError) or error.errno:
            raise InputError(f"cannot read {path}: {' '.join(str(error).split())}") from error
        raise _damaged(path, error) from error
    except Exception as error:  # each library has its own errors for a damaged file
        raise _damaged(path, error) from error


def _damaged(path: Path, error: Exception) -> InputError:
    cause = " ".join(str(error).split())[:120] or type(error).__name__
    return InputError(f"cannot read {path}: it is damaged or cut short ({cause})")


def optional_package(name: str, purpose: str) -> ModuleType:
    """Import a package of the ``formats`` extra, or say that ``purpose`` needs it."""
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs the package {name}: pip install {name}, or install psido-utils "
            "with its [formats] extra"
        ) from error
