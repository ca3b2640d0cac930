"""Build ``blocks.c`` for this processor on first use, and keep the result in the cache."""

import ctypes
import hashlib
import os
import shlex
import shutil
import subprocess
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path

from ..errors import InputError
from ..files import cache_folder, replacing

SOURCE = Path(__file__).with_name("blocks.c")
# Sums may be reordered so that they vectorise. NaN must survive, so this is not -ffast-math.
FLAGS = (
    "-O3 -march=native -fPIC "
    "-ffp-contract=fast -fassociative-math -fno-signed-zeros -fno-trapping-math"
)
TIME_LIMIT = 300  # seconds
QUOTED_CHARACTERS = 600


def library() -> ctypes.CDLL:
    """The compiled blocks. ``InputError`` quotes the compiler if it cannot build them."""
    compiler = os.environ.get("CC") or "cc"
    outcome = _library_or_complaint(compiler)
    if isinstance(outcome, str):
        raise InputError(
            f"the C engine needs GCC 12 or Clang, and '{compiler}' could not build it ({outcome}): "
            "name a compiler in CC, or use `engine='tensorflow'`"
        )
    return outcome


@cache
def _library_or_complaint(compiler: str) -> ctypes.CDLL | str:
    """A failure is remembered too, or every new network would wait for it again."""
    try:
        compiled = _load([*shlex.split(compiler, posix=os.name == "posix"), *FLAGS.split()])
        compiled.workspace_bytes.restype = ctypes.c_long
    except subprocess.CalledProcessError as error:
        words = " ".join((error.stderr + error.stdout).decode(errors="replace").split())
        return words[:QUOTED_CHARACTERS] or f"it ended with status {error.returncode}"
    except (OSError, ValueError, AttributeError, subprocess.TimeoutExpired) as error:
        return str(error)
    return compiled


def _run(*command: str) -> bytes:
    return subprocess.run(command, check=True, capture_output=True, timeout=TIME_LIMIT).stdout


def _load(command: list[str]) -> ctypes.CDLL:
    # The predefined macros name the compiler's version and the processor's instructions, so
    # computers that share a home folder never run each other's code.
    macros = sorted(_run(*command, "-dM", "-E", str(SOURCE)).splitlines())
    key = hashlib.sha256(repr([command, macros, SOURCE.read_bytes()]).encode()).hexdigest()[:16]
    folder = cache_folder() / "engine"
    with suppress(OSError):
        for kept in folder.glob(f"{key}-*.so"):
            # A file that was cut short would crash the process as it loads.
            if kept.stem == f"{key}-{_checksum(kept)}":
                return ctypes.CDLL(str(kept.resolve()))
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        built = Path(scratch) / "blocks.so"
        _run(*command, "-shared", str(SOURCE), "-lm", "-o", str(built))
        with suppress(OSError, InputError):  # a full or read-only cache only costs time
            folder.mkdir(parents=True, exist_ok=True)
            with replacing(folder / f"{key}-{_checksum(built)}.so") as temporary:
                shutil.copyfile(built, temporary)
        return ctypes.CDLL(str(built))


def _checksum(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()[:16]
