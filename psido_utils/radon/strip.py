"""ASTRA's strip projector for a geometry, and the same operator as a sparse matrix."""

import math
import weakref

import astra
import numpy as np
import scipy.sparse

from ..geometry import Geometry, pixel_centres

# ASTRA works in float32, so it may give a pixel to a bin that is this far outside its
# true shadow, as a share of the shadow's width.
ROUNDING_MARGIN = 0.02


class Projector:
    """Project one float32 image, or backproject one sinogram, for some views of a geometry."""

    def __init__(self, geometry: Geometry, radians: np.ndarray) -> None:
        edge = geometry.half_width
        volume = astra.create_vol_geom(geometry.size, geometry.size, -edge, edge, -edge, edge)
        # ASTRA would fold an angle just under zero to 2π in float32, and then refuse it.
        folded = np.float32(radians % math.tau) % np.float32(math.tau)
        detector = (1.0, geometry.bins, folded)
        if fan := geometry.fan:
            distances = (fan.source_distance, fan.detector_distance)
            views = astra.create_proj_geom("fanflat", *detector, *distances)
            handle = astra.create_projector("strip_fanflat", views, volume)
        else:
            views = astra.create_proj_geom("parallel", *detector)
            handle = astra.create_projector("strip", views, volume)
        weakref.finalize(self, astra.projector.delete, handle)
        self._astra = astra.OpTomo(handle)

    def project(self, image: np.ndarray) -> np.ndarray:
        """``[row, column]`` to ``[view, bin]``."""
        return self._astra.FP(image)

    def backproject(self, sinogram: np.ndarray) -> np.ndarray:
        """``[view, bin]`` to ``[row, column]``."""
        return self._astra.BP(sinogram)


def sparse_matrix(geometry: Geometry) -> scipy.sparse.csr_matrix:
    """The projector's own weights, as a matrix from flattened images to flattened sinograms.

    ASTRA can export a matrix too, but that is slower, and it drops entries from a fan's ray
    that meets more than ten pixels of each row.
    """
    blocks = [_view_matrix(geometry, theta) for theta in geometry.radians]
    return scipy.sparse.vstack(blocks, format="csr")


def _view_matrix(geometry: Geometry, theta: float) -> scipy.sparse.csr_matrix:
    """The ``[bin, pixel]`` weights of one view, read from a few backprojections.

    No pixel's shadow covers more than ``period`` bins. So if we backproject a comb that is 1 in
    every ``period``-th bin, each pixel receives the weight of a single bin.
    """
    first, last = _shadows(geometry, theta)
    period = int((last - first).max()) + 1
    tooth_of_bin = np.arange(geometry.bins) % period
    combs = np.eye(period, dtype=np.float32)[:, tooth_of_bin]
    projector = Projector(geometry, np.array([theta]))
    weights = np.stack([projector.backproject(comb[None].copy()).ravel() for comb in combs])

    # Row k of the table lists the bins k, k + 1, ... in the order of the combs that hold them.
    starts = np.arange(geometry.bins, dtype=np.int32)[:, None]
    bin_table = starts + (np.arange(period, dtype=np.int32) - starts) % period
    bins = np.minimum(bin_table, geometry.bins - 1).take(first, axis=0)
    column_starts = np.arange(0, weights.size + 1, period, dtype=np.int32)
    by_pixel = scipy.sparse.csc_matrix(
        (weights.T.ravel(), bins.ravel(), column_starts), (geometry.bins, geometry.size**2)
    )
    by_pixel.eliminate_zeros()
    return by_pixel.tocsr()


def _shadows(geometry: Geometry, theta: float) -> tuple[np.ndarray, np.ndarray]:
    """The first and the last bin that each pixel can reach in one view, flattened."""
    # The corners of the pixels are the centres of a grid that is one larger.
    x, y = pixel_centres(geometry.size + 1, geometry.pixel_size)
    cos, sin = np.cos(theta), np.sin(theta)
    position = x * cos + y * sin
    if fan := geometry.fan:
        depth = fan.source_distance + y * cos - x * sin
        position *= (fan.source_distance + fan.detector_distance) / depth
    position = (position + geometry.bins / 2).astype(np.float32)  # bin k is from k to k + 1
    corners = [position[:-1, :-1], position[:-1, 1:], position[1:, :-1], position[1:, 1:]]
    low, high = np.minimum.reduce(corners), np.maximum.reduce(corners)
    margin = ROUNDING_MARGIN * (high - low)
    first, last = (
        np.clip(edge, 0, geometry.bins - 1).astype(np.int32).ravel()
        for edge in (low - margin, high + margin)
    )
    return first, last
