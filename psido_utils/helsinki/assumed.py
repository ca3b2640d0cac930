"""What ``psido reconstruct`` does with weights whose ``assumes`` is ``"helsinki"``."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ..errors import InputError
from ..files import PathLike
from ..geometry import Fan
from ..radon.backprojection import covered_arc
from .methods import DiscNetwork
from .scans import ARCS, BINNING, BINS, FAN, REFERENCE_SIZE, SIZE, VIEW_STEP, DiscScan, prepare

ASSUMPTION = "an acrylic disc of 70 mm with holes, as in the Helsinki challenge"
FAN_TOLERANCE = 0.02  # of the source's distance
CENTRE_TOLERANCE = 1  # bins
ARC_TOLERANCE = 1  # degrees


def reconstruct_assumed(
    weights: PathLike,
    sinogram: np.ndarray,
    angles: np.ndarray,
    fan: Fan | None,
    centre: float,
    size: int | None,
    pixel_size: float | None,
) -> tuple[np.ndarray, float]:
    """Reconstruct a disc of the challenge, and refuse any other scanner or arc.

    Parameters
    ----------
    weights
        A file or a run's folder.
    sinogram, angles, fan, centre
        The line integrals ``[view, bin]``, their views in degrees, the beam, and the axis's bin.
    size, pixel_size
        The image's side in pixels, or a pixel's width in bins. The field is 512 bins wide.

    Returns
    -------
    image : numpy.ndarray
        The share of acrylic in each pixel.
    pixel_size : float
    """
    has_fan = fan and abs(fan.source_distance / FAN.source_distance / BINNING - 1) < FAN_TOLERANCE
    is_centred = np.all(abs(centre - (BINS - 1) / 2) <= CENTRE_TOLERANCE)
    if not (has_fan and is_centred and sinogram.shape[1] == BINS):
        raise InputError(
            f"these `weights` are only for {ASSUMPTION}, in its centred fan beam of {BINS} bins; "
            "leave them out for any other scan"
        )
    size = size or round(REFERENCE_SIZE / (pixel_size or BINNING))
    if not SIZE <= size <= REFERENCE_SIZE or pixel_size not in (None, REFERENCE_SIZE / size):
        raise InputError(
            f"these `weights` image a square of {REFERENCE_SIZE} bins: give a `size` from {SIZE} "
            f"to {REFERENCE_SIZE}, and no `pixel_size`"
        )
    rows = _along_arc(angles)
    image = DiscNetwork(weights)(*prepare(DiscScan(sinogram[rows], angles[rows])))
    image = ndimage.zoom(image, size / SIZE, mode="nearest", grid_mode=True)
    return np.clip(image, 0, 1), REFERENCE_SIZE / size


def _along_arc(angles: np.ndarray) -> np.ndarray:
    """The views' rows in the order of their arc, if the network knows such arcs."""
    along = (angles - covered_arc(angles, 360).start + 1e-4) % 360
    along, rows = np.unique(along.round(3), return_index=True)
    shortest, longest = min(ARCS.values()), max(ARCS.values())
    is_known = shortest - ARC_TOLERANCE <= along[-1] <= longest + ARC_TOLERANCE
    if not (is_known and np.allclose(np.diff(along), VIEW_STEP, atol=VIEW_STEP / 10)):
        raise InputError(
            f"these `weights` need an arc of {shortest}° to {longest}° in steps of {VIEW_STEP}°, "
            f"not {len(along)} views over {along[-1]:.4g}°; `keep` chooses a part of a longer one"
        )
    return rows
