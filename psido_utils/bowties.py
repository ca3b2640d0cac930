"""The bowtie filters: ``K = W A*A W*`` as a bank of convolutions between subbands."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from .convolution import Convolution, ImageMap
from .errors import InputError, as_stack, require_count
from .wavelets import Wavelets


def upsample(band: np.ndarray, factor: int) -> np.ndarray:
    """Spread the entries of ``[..., row, column]`` ``factor`` apart, with zeros between them.

    Examples
    --------
    >>> upsample(np.array([[1, 2]]), 2)
    array([[1, 0, 2, 0],
           [0, 0, 0, 0]])
    """
    factor = require_count("factor", factor)
    rows, columns = band.shape[-2:]
    spread = np.zeros((*band.shape[:-2], rows * factor, columns * factor), band.dtype)
    spread[..., ::factor, ::factor] = band
    return spread


def downsample(band: np.ndarray, factor: int) -> np.ndarray:
    """A view of every ``factor``-th row and column of ``[..., row, column]``, from the first."""
    require_count("factor", factor)
    return band[..., ::factor, ::factor]


def convolve(taps: np.ndarray, band: np.ndarray) -> np.ndarray:
    """``out[k] = Σ_i taps[k - i] band[i]``, in the shape of ``band``.

    Parameters
    ----------
    taps
        The filter, ``[row, column]``, with odd sides and offset zero in its middle.
    band
        ``[..., row, column]``, taken as zero outside.
    """
    if taps.ndim != 2 or not all(side % 2 for side in taps.shape):
        raise InputError(f"a filter needs two axes of odd length, not shape {taps.shape}")
    taps = taps.reshape((1,) * (band.ndim - 2) + taps.shape)
    return scipy.signal.fftconvolve(band, taps, "same", (-2, -1))


def centre_offsets(tau: int) -> np.ndarray:
    """The ``tau`` offsets that a filter covers, in order. An even side reaches further back.

    Parameters
    ----------
    tau
        The side of the centre, in taps.

    Examples
    --------
    >>> centre_offsets(3), centre_offsets(4)
    (array([-1,  0,  1]), array([-2, -1,  0,  1]))
    """
    tau = require_count("tau", tau)
    return np.arange(tau) - tau // 2


def _window(array: np.ndarray, centre: int, reach: int, step: int = 1) -> np.ndarray:
    """The entries at ``centre + step * d`` for ``|d| <= reach``, zero outside the array."""
    positions = centre + step * np.arange(-reach, reach + 1)
    inside = (positions >= 0) & (positions < len(array))
    window = np.zeros((len(positions), len(positions)), array.dtype)
    window[np.ix_(inside, inside)] = array[np.ix_(positions[inside], positions[inside])]
    return window


def _fold(spectrum: np.ndarray, side: int) -> np.ndarray:
    """The mean of a spectrum's tiles of this side, which is the spectrum after downsampling."""
    tiles = spectrum.shape[-1] // side
    return spectrum.reshape(*spectrum.shape[:-2], tiles, side, tiles, side).mean((-4, -2))


@dataclass(frozen=True, eq=False)
class FilterBank:
    """One filter for each pair of subbands: ``bank[target, source]``, indexed as ``W.subbands``.

    A filter lives on the finer of its two grids, of side ``n``. Its own side is ``2n - 1``, with
    offset zero in the middle.

    Parameters
    ----------
    wavelets
        The transform ``W``.
    filters
        The taps for each ``(target, source)``. Usually a ``from_`` method makes them.
    downsample_first
        The paper's shortcut: each filter lives on its target's grid instead.

    Examples
    --------
    >>> K, W = Convolution(np.ones((3, 3)), size=16), Wavelets(16)
    >>> bank, u = FilterBank.from_kernel(K, W), np.eye(16)
    >>> np.allclose(bank(W(u)), W(K(u))), bank[9, 0].shape
    (True, (15, 15))
    """

    wavelets: Wavelets
    filters: dict[tuple[int, int], np.ndarray] = field(repr=False)
    downsample_first: bool = False

    @classmethod
    def from_kernel(cls, kernel: Convolution | ArrayLike, wavelets: Wavelets) -> FilterBank:
        """The exact filters: the kernel correlated with two wavelets, sampled on the finer grid.

        Only Haar is accepted. Longer wavelets wrap around the image's edge and the convolution
        does not, so that no bank equals ``W A*A W*`` there.

        Parameters
        ----------
        kernel
            ``A*A``, or its kernel with offset zero in the middle.
        wavelets
            The transform ``W``.
        """
        if not wavelets.is_haar:
            raise InputError(
                f"exact filters need Haar wavelets: {wavelets.name} wraps around the image's edge, "
                "where no filter bank equals the operator (ΨDONet-O takes any orthogonal wavelet)"
            )
        size = wavelets.size
        if not isinstance(kernel, Convolution):
            kernel = Convolution(kernel, size)
        if kernel.size != size:
            raise InputError(f"the kernel is for size {kernel.size}, the wavelets for size {size}")
        strides = [size // band.side for band in wavelets.subbands]
        atoms = [wavelets.atom(index)[:stride, :stride] for index, stride in enumerate(strides)]
        # Convolve the kernel with the source's atom and the target's turned atom, by padded FFTs.
        padded = (scipy.fft.next_fast_len(2 * size + 2 * max(strides), real=True),) * 2
        spectrum = scipy.fft.rfft2(kernel.kernel, padded)
        turned = [scipy.fft.rfft2(atom[::-1, ::-1], padded) for atom in atoms]
        filters = {}
        for source, source_atom in enumerate(atoms):
            response = spectrum * scipy.fft.rfft2(source_atom, padded)
            for target, target_spectrum in enumerate(turned):
                products = scipy.fft.irfft2(response * target_spectrum, padded)
                step = min(strides[source], strides[target])
                origin = size - 1 + strides[target] - 1
                filters[target, source] = _window(products, origin, size // step - 1, step)
        return cls(wavelets, filters)

    @classmethod
    def from_impulses(
        cls, normal: ImageMap, wavelets: Wavelets, *, doubled: bool = False
    ) -> FilterBank:
        """The paper's filters: the responses to an impulse in the middle of each subband.

        The bank has ``downsample_first``. It is approximate, since a response on a coarser grid
        shows only some of a filter's taps.

        Parameters
        ----------
        normal
            ``A*A``, as a function of an image of the wavelets' size, or of twice that if
            ``doubled``.
        wavelets
            The transform ``W``.
        doubled
            Measure on a grid twice as large, since the plain one shows only half of the offsets. Do
            not rescale ``normal`` by its own norm there: that norm is larger.
        """
        grid = replace(wavelets, size=2 * wavelets.size) if doubled else wavelets
        filters = {}
        # The impulse must lie on the coarsest grid too, whose side may be odd.
        coarsest = grid.sides[0]
        for source, band in enumerate(grid.subbands):
            middle = coarsest // 2 * (band.side // coarsest)
            impulse = grid.atom(source, middle, middle)
            for target, response in enumerate(grid.split(grid(normal(impulse)))):
                origin = middle * len(response) // band.side
                side = wavelets.subbands[target].side
                filters[target, source] = _window(response, origin, side - 1)
        return cls(wavelets, filters, downsample_first=True)

    def __getitem__(self, target_and_source: tuple[int, int]) -> np.ndarray:
        if target_and_source not in self.filters:
            last = len(self.wavelets.subbands) - 1
            raise InputError(
                f"a filter's index is [target, source], each 0 to {last}, not {target_and_source}"
            )
        return self.filters[target_and_source]

    def contribution(self, target: int, source: int, band: np.ndarray) -> np.ndarray:
        """What the coefficients ``band`` of subband ``source`` add to subband ``target``.

        Parameters
        ----------
        target, source
            Indices into ``wavelets.subbands``.
        band
            ``[..., side, side]``, with the source's side.
        """
        taps, subbands = self[target, source], self.wavelets.subbands
        side, source_side = subbands[target].side, subbands[source].side
        band = as_stack("the source subband", band, (source_side, source_side))
        if side >= source_side:
            return convolve(taps, upsample(band, side // source_side))
        factor = source_side // side
        if self.downsample_first:
            pooled = band.reshape(*band.shape[:-2], side, factor, side, factor).mean((-3, -1))
            return convolve(taps, pooled)
        return downsample(convolve(taps, band), factor)

    def __call__(self, coefficients: ArrayLike) -> np.ndarray:
        """Apply the bank literally, one convolution for each pair. This is the slow reference.

        Parameters
        ----------
        coefficients
            ``[..., size, size]``, with the coarse scales at the top left.
        """
        bands = self.wavelets.split(coefficients)
        sums = [
            np.sum([self.contribution(target, *pair) for pair in enumerate(bands)], axis=0)
            for target in range(len(bands))
        ]
        return self.wavelets.merge(sums)

    @cached_property
    def _spectra(self) -> dict[tuple[int, int], np.ndarray]:
        return {
            pair: scipy.fft.fft2(np.roll(np.pad(taps, (0, 1)), -(len(taps) // 2), (0, 1)))
            for pair, taps in self.filters.items()
        }

    def by_fft(self, coefficients: ArrayLike) -> np.ndarray:
        """Apply the bank with two zero-padded FFTs for each subband, and none for each pair.

        Upsampling tiles a spectrum and downsampling folds it. The filters' spectra are kept from
        the first call, so do not change the filters in place afterwards.

        Parameters
        ----------
        coefficients
            ``[..., size, size]``, with the coarse scales at the top left.
        """
        if self.downsample_first:
            raise InputError("by_fft needs filters on the finer grid: call this bank directly")
        bands = self.wavelets.split(coefficients)
        sides = [band.shape[-1] for band in bands]
        tiled = {}
        for source, band in enumerate(bands):
            spectrum = scipy.fft.fft2(band, (2 * sides[source],) * 2)
            for side in self.wavelets.sides:
                tiled[source, side] = np.tile(spectrum, (max(side // sides[source], 1),) * 2)
        results = []
        for target, side in enumerate(sides):
            sums = dict.fromkeys(self.wavelets.sides, np.zeros(()))
            for source, source_side in enumerate(sides):
                grid = max(side, source_side)
                sums[grid] = sums[grid] + self._spectra[target, source] * tiled[source, side]
            folded = [_fold(total, 2 * side) for grid, total in sums.items() if grid >= side]
            results.append(scipy.fft.ifft2(sum(folded)).real[..., :side, :side])
        return self.wavelets.merge(results)

    def centre(self, tau: int) -> FilterBank:
        """The bank with each filter set to zero outside its middle ``tau`` × ``tau`` taps.

        Parameters
        ----------
        tau
            The side of the centre, in taps.
        """
        centres = self.centre_taps(tau)
        filters = {
            pair: _window(centres[pair], tau // 2, len(taps) // 2)
            for pair, taps in self.filters.items()
        }
        return replace(self, filters=filters)

    def frame(self, tau: int) -> FilterBank:
        """What :meth:`centre` leaves out: the bank with a ``tau`` × ``tau`` hole in each filter.

        Parameters
        ----------
        tau
            The side of the centre, in taps.
        """
        centre = self.centre(tau)
        return replace(self, filters={pair: self[pair] - centre[pair] for pair in self.filters})

    def centre_taps(self, tau: int) -> np.ndarray:
        """The centres alone, as ``[target, source, tau, tau]``: the shape that a network learns.

        Parameters
        ----------
        tau
            The side of the centre, in taps. :func:`centre_offsets` says where they lie.
        """
        tau = require_count("tau", tau)
        count = len(self.wavelets.subbands)
        taps = np.zeros((count, count, tau, tau))
        for pair, full in self.filters.items():
            taps[pair] = _window(full, len(full) // 2, tau // 2)[:tau, :tau]
        return taps

    @classmethod
    def from_centre_taps(cls, taps: ArrayLike, wavelets: Wavelets) -> FilterBank:
        """The bank whose filters are zero outside these ``[target, source, tau, tau]`` centres.

        Parameters
        ----------
        taps
            As from :meth:`centre_taps`.
        wavelets
            The transform ``W``.
        """
        centres, bands = np.asarray(taps, dtype=float), wavelets.subbands
        if centres.shape != (len(bands),) * 2 + centres.shape[-1:] * 2:
            raise InputError(f"taps must have shape ({len(bands)}, {len(bands)}, tau, tau)")
        require_count("tau", centres.shape[-1])
        if not np.isfinite(centres).all():
            raise InputError("taps must hold finite numbers")
        filters = {}
        for target, source in np.ndindex(len(bands), len(bands)):
            reach = max(bands[target].side, bands[source].side) - 1
            filters[target, source] = _window(centres[target, source], centres.shape[2] // 2, reach)
        return cls(wavelets, filters)
