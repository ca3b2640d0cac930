"""Arrays that stay on disk until they are indexed, and the limits on their size."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import IO, Any, NoReturn

import numpy as np

from ...errors import InputError

MAX_SIDE = 2**16
MAX_PLANE = 2**28  # values in a sinogram, a picture or a classic MATLAB matrix: all read whole
MAX_VALUES = 2**37

Index = tuple[slice, ...]


@contextmanager
def reading(path: Path | str) -> Iterator[None]:
    """Turn any error in the block into an ``InputError`` that names ``path``."""
    try:
        yield
    except Exception as error:  # each library has its own errors for a damaged file
        cause = " ".join(str(error).split()) or type(error).__name__
        # The system's errors, such as a full disk, carry a number; a library's carry only words.
        if not isinstance(error, InputError) and not getattr(error, "errno", None):
            cause = f"it is damaged or cut short ({cause[:120]})"
        raise InputError(f"cannot read {path}: {cause}") from error


def check_size(shape: tuple[int, ...], limit: int = MAX_VALUES) -> None:
    """Refuse a shape that no real scan has. One side may be long, as a stack's slices are."""
    long_sides = [side for side in shape if side > MAX_SIDE]
    if math.prod(shape) > limit or len(long_sides) > 1:
        raise InputError(
            f"an array of shape {shape} is over the size limit: {limit:,} values, {MAX_SIDE} a side"
        )


@dataclass
class LazyArray:
    """An array that is read only where it is sliced, and what the file says of it in ``attrs``."""

    shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[Index], np.ndarray]
    attrs: Mapping[str, Any] = field(default_factory=dict)

    def __getitem__(self, index: Index) -> np.ndarray:
        return self.read(index)


@dataclass(frozen=True)
class Unavailable:
    """A promised array that is missing. Only its use raises, so the user may give another."""

    reason: str

    def refuse(self, *_: object, **__: object) -> NoReturn:
        """Raise ``InputError`` with the reason."""
        raise InputError(self.reason)

    __array__ = __getitem__ = __len__ = refuse

    @property
    def shape(self) -> NoReturn:
        """There is none."""
        self.refuse()


def mapped(
    file: Path | IO[bytes], start: int, shape: tuple[int, ...], dtype: np.dtype, order: Any = "C"
) -> LazyArray:
    """The array whose values lie in ``file`` from byte ``start`` on."""
    check_size(shape)
    length = file.stat().st_size if isinstance(file, Path) else file.seek(0, 2)
    if length < start + math.prod(shape) * dtype.itemsize:
        raise InputError(f"it is cut short: an array of shape {shape} does not fit in it")

    def read(index: Index) -> np.ndarray:
        # Mapping anew for each read returns the pages, so memory does not grow with the stack.
        return np.array(np.memmap(file, dtype, "r", start, shape, order)[index])

    return LazyArray(shape, dtype, read)


def rescaled(array: LazyArray, offset: float, slope: float = 1) -> LazyArray:
    """``offset + slope * array``, without reading it."""
    if (offset, slope) == (0, 1):
        return array
    return LazyArray(array.shape, np.dtype(float), lambda at: offset + slope * load(array, at))


def lifted(array: LazyArray) -> LazyArray:
    """Signed integers, counted from the least that their type holds."""
    lift = -np.iinfo(array.dtype).min
    return replace(rescaled(array, lift), attrs={"lift": lift})


def chosen_frames(stack: Any, frames: np.ndarray) -> LazyArray:
    """``stack[frames]``, for increasing frame numbers, without reading it."""

    def read(index: Index) -> np.ndarray:
        wanted = frames[index[0]]
        if not wanted.size:
            return stack[(slice(0, 0), *index[1:])]
        # HDF5 reads a run of neighbours much faster than a list of them.
        runs = np.split(wanted, np.flatnonzero(np.diff(wanted) != 1) + 1)
        return np.concatenate([stack[(slice(run[0], run[-1] + 1), *index[1:])] for run in runs])

    return LazyArray((len(frames), *stack.shape[1:]), stack.dtype, read)


def stacked(parts: Sequence[Any]) -> LazyArray:
    """One ``[frame, row, column]`` stack from single frames and stacks, without reading them."""

    def read(index: Index) -> np.ndarray:
        window = index[1:]
        blocks = [
            part[window][None] if len(part.shape) == 2 else part[(slice(None), *window)]
            for part in parts
        ]
        return np.concatenate(blocks)[index[0]]

    count = sum(math.prod(part.shape[:-2]) for part in parts)
    shape = (count, *parts[0].shape[-2:])
    check_size(shape)
    return LazyArray(shape, np.result_type(*{part.dtype for part in parts}), read, parts[0].attrs)


def squeezed(array: Any, keep: int) -> Any:
    """``array`` without its first axes of length one, as long as ``keep`` axes are left."""
    whole = () if isinstance(array, Unavailable) else np.shape(array)
    dropped = tuple(k for k, side in enumerate(whole) if side == 1)[: max(len(whole) - keep, 0)]
    if not dropped:
        return array
    if isinstance(array, np.ndarray):
        return array.squeeze(dropped)

    def read(index: Index) -> np.ndarray:
        given = iter(index)
        full = tuple(slice(None) if k in dropped else next(given) for k in range(len(whole)))
        return np.squeeze(array[full], dropped)

    shape = tuple(side for k, side in enumerate(whole) if k not in dropped)
    return LazyArray(shape, array.dtype, read, getattr(array, "attrs", {}))


def load(array: Any, index: Index | None = None) -> np.ndarray:
    """Bring part of a scan's array, or all of it, into memory.

    Parameters
    ----------
    array : array
        The ``data``, ``flat`` or ``dark`` of a ``Scan``.
    index : tuple of slice, optional
        One slice for each axis. Without it, the array may hold at most ``MAX_PLANE`` values.

    Returns
    -------
    ndarray
        The values as float64, with the axes of ``array``.
    """
    if index is None:
        check_size(array.shape, MAX_PLANE)
        index = (slice(None),) * len(array.shape)
    try:
        return np.array(array[index], dtype=float)
    except OSError as error:
        raise InputError(f"the scan is damaged: {' '.join(str(error).split())}") from error
