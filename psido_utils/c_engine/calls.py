"""Call ``blocks.c`` with numpy arrays, on every core."""

import ctypes
import os
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from ..bowties import FilterBank
from ..errors import InputError
from .compiler import library

# The limits of blocks.c: its widest vector, its tables of subbands, and its layout of filters.
SMALLEST_SIDE = 16
MOST_LEVELS = 6
TAP_MULTIPLE = 32
ALIGNMENT = 64  # bytes
# Each call transforms all the filters, so a batch should be large: 32 images of 128×128.
BATCH_PIXELS = 2**19
# ΨDONet-O's filters are divided by the gain, which therefore keeps this far from zero.
SMALLEST_GAIN = 1e-6


class CommonForm(NamedTuple):
    """Either block as ``w ← S_γ(w + α b - gain (fixed + Λ_taps) w)``, by set.

    The two banks then add up to one, so a fast engine transforms each subband only once.
    """

    alpha: Any
    gain: Any
    gamma: Any
    taps: Any


def common_form(xp: Any, variant: str, alpha: Any, beta: Any, gamma: Any, zeta: Any) -> CommonForm:
    """Rearrange the paper's parameters. ``xp`` is NumPy or ``keras.ops``."""
    if variant == "F":
        return CommonForm(alpha, alpha * beta, gamma, zeta)
    gain = xp.where(abs(alpha) < SMALLEST_GAIN, alpha + 2 * SMALLEST_GAIN, alpha)
    return CommonForm(alpha, gain, gamma, zeta * xp.reshape(-beta / gain, [-1, 1, 1, 1, 1]))


class _Network(ctypes.Structure):
    _fields_ = [
        *((n, ctypes.c_int) for n in ("size", "levels", "sets", "repeats", "images", "width")),
        *((n, ctypes.c_void_p) for n in ("fixed", "taps", "alpha", "gain", "gamma", "b")),
    ]


def _widening(tau: int) -> tuple[int, int]:
    """The zeros that widen the taps, about the same centre, to a width that the C code takes."""
    margin = -tau % TAP_MULTIPLE
    before = (tau + margin) // 2 - tau // 2
    return before, margin - before


class CompiledBlocks:
    """Run the blocks of a :class:`CommonForm` from zero, ``repeats`` times for each set.

    The inputs are in float32: ``W* b`` as ``[image, row, column]``, the scalars as
    ``[(α, gain, γ), set]``, and the taps of ``Λ`` as ``[set, target, source, row, column]``.
    """

    def __init__(self, bank: FilterBank, repeats: int) -> None:
        self.wavelets, self.repeats = bank.wavelets, repeats
        coarsest = self.wavelets.sides[0]
        is_power_of_two = int(coarsest).bit_count() == 1
        if coarsest < SMALLEST_SIDE or not is_power_of_two or self.wavelets.levels > MOST_LEVELS:
            raise InputError(
                f"the C engine needs a coarsest subband of side 16, 32, 64, ..., not {coarsest}, "
                f"and at most {MOST_LEVELS} levels: use `engine='tensorflow'`"
            )
        self._library = library()
        self.fixed = bank.centre_taps(self.wavelets.size).astype(np.float32)

    def coefficients(self, images: np.ndarray) -> np.ndarray:
        """``W``, as ``[image, value]`` with one subband after another."""
        bands = self.wavelets.split(self.wavelets(images))
        return np.hstack([band.reshape(len(images), -1) for band in bands], dtype=np.float32)

    def images(self, w: np.ndarray) -> np.ndarray:
        """The inverse of :meth:`coefficients`, which is its transpose too."""
        sides = [band.side for band in self.wavelets.subbands]
        parts = np.split(w, np.cumsum(np.square(sides))[:-1], axis=1)
        bands = [part.reshape(-1, side, side) for part, side in zip(parts, sides, strict=True)]
        return self.wavelets.adjoint(self.wavelets.merge(bands))

    def _for_c(self, b: np.ndarray, scalars: np.ndarray, taps: np.ndarray) -> tuple[Any, ...]:
        if any(margins := _widening(taps.shape[-1])):
            taps = np.pad(taps, [(0, 0)] * 3 + [margins] * 2)
        return self.coefficients(b), scalars, taps

    def thread_count(self) -> int:
        """One for each core that we may use, unless ``TF_NUM_INTRAOP_THREADS`` sets a limit."""
        limit = os.environ.get("TF_NUM_INTRAOP_THREADS", "")
        if limit.isdigit() and int(limit):
            return int(limit)
        if hasattr(os, "sched_getaffinity"):
            return len(os.sched_getaffinity(0))
        return os.cpu_count() or 1

    def batch_size(self) -> int:
        """How many images to give it at once."""
        return max(BATCH_PIXELS // self.wavelets.size**2, self.thread_count())

    def _in_threads(self, backward: bool, inputs: tuple[np.ndarray, ...], work: Any) -> list[Any]:
        """Give each core a share of the images, and call ``work(network, memory, share)``."""
        b, scalars, taps = map(np.ascontiguousarray, inputs)
        sizes = (self.wavelets.size, self.wavelets.levels, len(taps), self.repeats)

        def run(indices: np.ndarray) -> Any:
            share = slice(indices[0], indices[-1] + 1)
            pointers = (array.ctypes.data for array in (self.fixed, taps, *scalars, b[share]))
            network = ctypes.byref(_Network(*sizes, len(indices), taps.shape[-1], *pointers))
            memory = np.empty(
                self._library.workspace_bytes(network, backward) + ALIGNMENT, np.uint8
            )
            return work(network, memory[-memory.ctypes.data % ALIGNMENT :].ctypes, share)

        threads = min(self.thread_count(), len(b))
        if threads == 1:
            return [run(np.arange(len(b)))]
        with ThreadPoolExecutor(threads) as pool:
            return list(pool.map(run, np.array_split(np.arange(len(b)), threads)))

    def forward(self, keep: Any, *inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The last images, and ``w`` as ``[image, block, value]``: with ``keep``, from zero on."""
        b, _, taps = inputs = self._for_c(*inputs)
        kept = len(taps) * self.repeats + 1 if keep else 1
        iterates = np.empty((len(b), kept, b.shape[1]), np.float32)
        iterates[:, 0] = 0

        def work(network: Any, memory: Any, share: slice) -> None:
            self._library.forward(network, memory, iterates[share].ctypes, kept)

        self._in_threads(False, inputs, work)
        return self.images(iterates[:, -1]), iterates

    def backward(self, iterates: np.ndarray, upstream: np.ndarray, *inputs: np.ndarray) -> Any:
        """The gradients by the inputs, from all iterates and the gradient by the last images."""
        tau = inputs[-1].shape[-1]
        b, scalars, taps = inputs = self._for_c(*inputs)
        by_w, by_b = self.coefficients(upstream), np.zeros(b.shape, np.float32)

        def work(network: Any, memory: Any, share: slice) -> list[np.ndarray]:
            own = [np.zeros(shape, np.float32) for shape in (scalars.T.shape, taps.shape)]
            arrays = (iterates[share], by_w[share], by_b[share], *own)
            self._library.backward(network, memory, *(array.ctypes for array in arrays))
            return own

        by_scalars, by_taps = zip(*self._in_threads(True, inputs, work), strict=True)
        inner = slice(start := _widening(tau)[0], start + tau)
        by_scalar, by_tap = sum(by_scalars[1:], by_scalars[0]), sum(by_taps[1:], by_taps[0])
        return self.images(by_b), by_scalar.T, by_tap[..., inner, inner]
