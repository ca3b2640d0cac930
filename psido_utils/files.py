"""Where the cache is, and how to write so that no crash or second process harms a file."""

from __future__ import annotations

import errno
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import filelock
import platformdirs

from .errors import InputError

PathLike = str | os.PathLike[str]


def cache_folder() -> Path:
    """The folder named by ``PSIDO_CACHE``, or else the user's cache folder."""
    return Path(os.environ.get("PSIDO_CACHE") or platformdirs.user_cache_dir("psido_utils"))


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path that takes the place of ``path`` only if the block ends well.

    The temporary file is created on entry, so an unwritable place fails before any long work.
    """
    target = Path(path).resolve()
    if target.exists() and not target.is_file():
        raise InputError(f"cannot write {path}: it is not a regular file")
    if target.exists() and not os.access(target, os.W_OK):
        raise InputError(f"cannot write {path}: it is read-only")
    temporary = target.with_name(f".{uuid.uuid4().hex[:12]}.part{target.suffix}")
    try:
        temporary.touch(exist_ok=False)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from error
    try:
        with naming_a_full_disk(path):
            yield temporary
        with suppress(OSError):  # there may be no old file, or no modes on this file system
            shutil.copymode(target, temporary)
        os.replace(temporary, target)
    finally:
        temporary.unlink(missing_ok=True)


@contextmanager
def naming_a_full_disk(path: PathLike) -> Iterator[None]:
    """A write that runs out of room names no file. Say that it was this one."""
    try:
        yield
    except OSError as error:
        is_short = error.errno is None and " written" in str(error)  # numpy's words for it
        if not (is_short or error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)):
            raise
        cause = os.strerror(error.errno or errno.ENOSPC)
        raise InputError(f"cannot write {path}: {cause}") from error


@contextmanager
def sole_use_of(folder: PathLike) -> Iterator[None]:
    """Make the folder, and refuse it to a second caller. The system frees a killed one's lock."""
    Path(folder).mkdir(parents=True, exist_ok=True)
    try:
        lock = filelock.FileLock(Path(folder) / ".lock").acquire(blocking=False)
    except filelock.Timeout:
        raise InputError(
            f"another run is writing to {folder}: wait for it, or choose another folder"
        ) from None
    with lock:
        yield
