"""The orthogonal 2D wavelet transform, by subband."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pywt
from numpy.typing import ArrayLike

from .errors import InputError, as_stack, require_count


@dataclass(frozen=True)
class Subband:
    """The coefficients of one scale and one type.

    The types are the paper's: ``f`` is low-pass, ``v`` varies vertically (PyWavelets' ``cH``),
    ``h`` horizontally (``cV``), and ``d`` both ways. ``side`` is ``2**j`` at scale ``j``.
    """

    kind: str
    side: int

    @property
    def region(self) -> tuple[slice, slice]:
        """Where it lies in the array of all coefficients."""
        low, high = slice(0, self.side), slice(self.side, 2 * self.side)
        return {"f": (low, low), "v": (high, low), "h": (low, high), "d": (high, high)}[self.kind]

    def __str__(self) -> str:
        return f"{self.kind}{self.side}"


@dataclass(frozen=True)
class Wavelets:
    """``W``: an image to its coefficients, in an array of the same shape (coarse at top left).

    The transform is periodised, which makes it orthogonal: :meth:`adjoint` is also its inverse.

    Parameters
    ----------
    size
        The image's side, in pixels. ``2**levels`` must divide it.
    name
        An orthogonal wavelet of PyWavelets: ``haar``, ``dbN``, ``symN`` or ``coifN``.
    levels
        The number of scales.

    Examples
    --------
    >>> W = Wavelets(128)
    >>> print(*W.subbands)
    f16 v16 h16 d16 v32 h32 d32 v64 h64 d64
    >>> float(W(np.ones((128, 128)))[0, 0].round(6))
    8.0
    """

    size: int = 128
    name: str = "haar"
    levels: int = 3

    def __post_init__(self) -> None:
        self.__dict__.update(
            size=require_count("size", self.size, minimum=2),
            levels=require_count("levels", self.levels),
        )
        if self.size % 2**self.levels:
            raise InputError(
                f"{self.levels} wavelet levels need a size that {2**self.levels} divides, "
                f"not {self.size}"
            )
        # PyWavelets calls dmey orthogonal, but its filters only approximate an orthogonal pair.
        families = ("haar", "db", "sym", "coif")
        if not any(self.name in pywt.wavelist(family) for family in families):
            raise InputError(
                f"{self.name!r} is no orthogonal wavelet: use haar, dbN, symN or coifN"
            )

    @property
    def is_haar(self) -> bool:
        """Haar wavelets are the only ones that never wrap around the image's edge."""
        return self.name in ("haar", "db1")

    @cached_property
    def sides(self) -> tuple[int, ...]:
        """The side of the subbands at each scale, from coarse to fine."""
        return tuple(self.size // 2**level for level in range(self.levels, 0, -1))

    @cached_property
    def subbands(self) -> tuple[Subband, ...]:
        """All ``3 * levels + 1`` subbands, from coarse to fine."""
        details = (Subband(kind, side) for side in self.sides for kind in "vhd")
        return Subband("f", self.sides[0]), *details

    def __call__(self, images: ArrayLike) -> np.ndarray:
        """The coefficients of an image or a stack, in its shape, with coarse scales at top left.

        Parameters
        ----------
        images
            ``[..., row, column]``.
        """
        low = as_stack("the image", images, (self.size, self.size))
        details: list[np.ndarray] = []
        for _ in range(self.levels):
            low, bands = pywt.dwt2(low, self.name, mode="periodization")
            details = [*bands, *details]  # coarse ones first
        return self.merge([low, *details])

    def adjoint(self, coefficients: ArrayLike) -> np.ndarray:
        """``W*``: the image that has these coefficients, in the same shape.

        Parameters
        ----------
        coefficients
            ``[..., size, size]``, with the coarse scales at the top left.
        """
        low, *details = self.split(coefficients)
        for first in range(0, len(details), 3):
            low = pywt.idwt2((low, details[first : first + 3]), self.name, mode="periodization")
        return low

    def split(self, coefficients: ArrayLike) -> list[np.ndarray]:
        """One array ``[..., side, side]`` for each of :attr:`subbands`, from coarse to fine.

        Parameters
        ----------
        coefficients
            ``[..., size, size]``, with the coarse scales at the top left.
        """
        array = as_stack("the coefficient array", coefficients, (self.size, self.size))
        return [array[(..., *band.region)] for band in self.subbands]

    def merge(self, bands: Sequence[np.ndarray]) -> np.ndarray:
        """The inverse of :meth:`split`, which gives ``[..., size, size]``.

        Parameters
        ----------
        bands
            ``[..., side, side]`` for each subband, from coarse to fine.
        """
        if [band.shape[-2:] for band in bands] != [(b.side, b.side) for b in self.subbands]:
            raise InputError(f"expected the subbands {' '.join(map(str, self.subbands))}")
        shape = (*bands[0].shape[:-2], self.size, self.size)
        merged = np.empty(shape, np.result_type(*bands))
        for subband, values in zip(self.subbands, bands, strict=True):
            merged[(..., *subband.region)] = values
        return merged

    def atom(self, subband: int, row: int = 0, column: int = 0) -> np.ndarray:
        """The basis image, of norm 1, at one position of ``subbands[subband]``.

        Parameters
        ----------
        subband
            An index into :attr:`subbands`.
        row, column
            The position within that subband.
        """
        coefficients = np.zeros((self.size, self.size))
        coefficients[self.subbands[subband].region][row, column] = 1
        return self.adjoint(coefficients)
