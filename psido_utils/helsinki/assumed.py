"""What ``psido reconstruct`` does with weights whose ``assumes`` is ``"helsinki"``."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ..errors import InputError
from ..files import PathLike
from ..geometry import Fan, Geometry
from ..radon.backprojection import along_arc
from .methods import DiscNetwork
from .scans import ARCS, BINNING, BINS, FAN, REFERENCE_SIZE, SIZE, VIEW_STEP, DiscScan, prepare

FAN_TOLERANCE = 0.02  # of the source's distance
CENTRE_TOLERANCE = 1  # bins
ARC_TOLERANCE = 1  # degrees


class Assumed:
    """The challenge's own preparation and network, and its field of 512 bins in ``size`` pixels."""

    description = "an acrylic disc of 70 mm with holes, as in the Helsinki challenge"

    def __init__(self, weights: PathLike, size: int | None, pixel_size: float | None) -> None:
        self.size = size or round(REFERENCE_SIZE / (pixel_size or BINNING))
        self.pixel_size = REFERENCE_SIZE / max(self.size, 1)
        if not SIZE <= self.size <= REFERENCE_SIZE or pixel_size not in (None, self.pixel_size):
            raise InputError(
                f"these `weights` image a square of {REFERENCE_SIZE} bins: give a `size` from "
                f"{SIZE} to {REFERENCE_SIZE}, and no `pixel_size`"
            )
        self.solve = DiscNetwork(weights)

    def prepare(
        self, sinogram: np.ndarray, angles: np.ndarray, fan: Fan | None, centre: float
    ) -> tuple[Geometry, np.ndarray]:
        """The network's geometry and path lengths. Any other scanner or arc is refused."""
        distance = FAN.source_distance * BINNING
        has_fan = fan and abs(fan.source_distance / distance - 1) < FAN_TOLERANCE
        is_centred = abs(centre - (BINS - 1) / 2) <= CENTRE_TOLERANCE
        if not (has_fan and is_centred and sinogram.shape[1] == BINS):
            raise InputError(
                f"these `weights` are only for {self.description}, in its centred fan beam of "
                f"{BINS} bins; leave them out for any other scan"
            )
        rows = _rows_in_order(angles)
        return prepare(DiscScan(sinogram[rows], angles[rows]))

    def present(self, image: np.ndarray) -> np.ndarray:
        """The share of acrylic in each of the user's pixels."""
        return ndimage.zoom(image, self.size / SIZE, mode="nearest", grid_mode=True).clip(0, 1)


def _rows_in_order(angles: np.ndarray) -> np.ndarray:
    """The views' rows in the order of their arc, if the network knows such arcs."""
    along, rows = np.unique(along_arc(angles).round(3), return_index=True)
    shortest, longest = min(ARCS.values()), max(ARCS.values())
    is_known = shortest - ARC_TOLERANCE <= along[-1] <= longest + ARC_TOLERANCE
    if not (is_known and np.allclose(np.diff(along), VIEW_STEP, atol=VIEW_STEP / 10)):
        raise InputError(
            f"these `weights` need an arc of {shortest}° to {longest}° in steps of {VIEW_STEP}°, "
            f"not {len(along)} views over {along[-1]:.4g}°; `keep` chooses a part of a longer one"
        )
    return rows
