"""Beam hardening in an object of one material.

A tube's soft photons are absorbed first, so a line integral grows less than in proportion to the
length of the path, and the image's middle comes out too dark. For one material the length is a
function of the line integral alone, and a polynomial through zero describes it well.
"""

from __future__ import annotations

import warnings

import numpy as np
import skimage
from numpy.polynomial import polynomial
from numpy.typing import ArrayLike

from ...errors import InputError, as_stack, require_count
from ...geometry import Geometry
from ...radon import FourierRadon
from ...radon.backprojection import covered_arc, fbp
from ...solvers import tv

# Under this arc, in degrees, the shape that we segment is too wrong to measure paths in.
SHORTEST_ARC = 115
# Paths that miss the curve by more than this share of the longest are not in one material.
LARGEST_SCATTER = 0.03
# A pixel within this share of the material's usual value, or of zero, is all one or the other.
PURE_WITHIN = 0.3


def correct_hardening(sinogram: ArrayLike, coefficients: ArrayLike) -> np.ndarray:
    """Turn line integrals ``m`` into path lengths, ``c[0] m + c[1] m² + c[2] m³ + ...``.

    Parameters
    ----------
    sinogram
        Line integrals, of any shape.
    coefficients
        ``c``, as :func:`fit_hardening` returns it.

    Returns
    -------
    numpy.ndarray
        Path lengths, in the bins of the fit. In their image the material is 1, and air is 0.

    Examples
    --------
    >>> correct_hardening([0.0, 1.0, 2.0], [10, 1])
    array([ 0., 11., 24.])
    """
    return polynomial.polyval(np.asarray(sinogram, float), np.append(0, coefficients))


def fit_hardening(
    sinogram: ArrayLike, geometry: Geometry, degree: int = 3, *, material: ArrayLike | None = None
) -> np.ndarray:
    """Fit the polynomial from line integrals to path lengths, on a scan of one material.

    We reconstruct, split the image into material and air, and project the material. That gives
    the length of each ray's path, and least squares does the rest. The result serves every scan
    of that material with the same tube voltage and filter.

    Parameters
    ----------
    sinogram
        Line integrals, ``[view, bin]``, or a stack of them, which are pooled.
    geometry
        Their geometry. Its grid must hold the whole object.
    degree
        That of the polynomial.
    material
        The share of material in each pixel, ``[..., row, column]``, if it is known. Without it,
        the views must cover about 120° or more.

    Returns
    -------
    numpy.ndarray
        The coefficients of ``m``, ``m²``, ..., for lengths in the geometry's bins.

    Examples
    --------
    >>> from psido_utils import phantoms
    >>> geometry = Geometry(64, range(0, 180, 3))
    >>> lengths = phantoms.ellipse_sinogram([phantoms.Ellipse(0, 0, 0.8, 0.5)], geometry)
    >>> hardened = np.log1p(lengths / 20)
    >>> corrected = correct_hardening(hardened, fit_hardening(hardened, geometry))
    >>> round(float(abs(corrected - lengths).max()))  # in paths of up to 51 bins
    1
    """
    require_count("degree", degree)
    measured = as_stack("the sinogram", sinogram, geometry.sinogram_shape).astype(float)
    if not np.isfinite(measured).all() or measured.max() <= 0:
        raise InputError("fitting the hardening needs finite line integrals, and an object in them")
    radon = FourierRadon(geometry)
    coefficients = np.ones(1)
    for _ in range(2 if material is None else 1):  # the second pass sees a nearly even image
        corrected = correct_hardening(measured, coefficients)
        lengths = radon(_segment(radon, corrected) if material is None else material).astype(float)
        if lengths.shape != measured.shape:
            raise InputError("`material` must hold one image for each sinogram")
        if np.count_nonzero(lengths > 0.5) <= degree:
            raise InputError("the hardening cannot be fitted: no ray crosses the material")
        powers = list(range(1, degree + 1))
        coefficients = polynomial.polyfit(measured.ravel(), lengths.ravel(), powers)[1:]

    scatter = (correct_hardening(measured, coefficients) - lengths)[lengths > 0.5].std()
    if scatter > LARGEST_SCATTER * lengths.max():
        warnings.warn(
            f"the path lengths miss the fitted `hardening` by {scatter / lengths.max():.0%} of the "
            "longest: the object may not be of one material",
            stacklevel=2,
        )
    return coefficients


def _segment(radon: FourierRadon, sinograms: np.ndarray) -> np.ndarray:
    """1 in the material, 0 in the air, and between the two in a pixel on the edge."""
    arc = covered_arc(radon.geometry.angles)
    if arc.span + arc.step < SHORTEST_ARC:
        raise InputError(
            f"the hardening cannot be fitted on {arc.span:.0f}° of views; fit it on a longer scan "
            "of this material, and give the coefficients as `hardening`"
        )
    images = fbp(radon, sinograms)
    if not arc.is_closed:
        images = tv(radon, sinograms / np.percentile(images, 99.9))
    solid = np.median(images[images > skimage.filters.threshold_otsu(images.ravel().clip(0))])
    return np.clip((images / solid - PURE_WITHIN) / (1 - 2 * PURE_WITHIN), 0, 1)
