"""A fan's rays are parallel rays at other angles and offsets, so they can be interpolated."""

import math

import numpy as np
from scipy.sparse import csr_matrix

from ..geometry import Geometry

# From one parallel view to the next, the middle of the image's edge moves by this many bins.
VIEW_SPACING = 0.9


class FanRays:
    """Reads a fan's rays from finely sampled parallel views: cubic in angle, linear in offset.

    Parameters
    ----------
    geometry
        A fan beam.
    places
        ``[view or 1, bin]``: where each ray meets the detector, in bins from the central ray.
    samples, spacing
        A parallel view is periodic, with this many samples this far apart, from the axis on.

    Attributes
    ----------
    radians : numpy.ndarray
        The parallel views that are needed.
    """

    def __init__(
        self, geometry: Geometry, places: np.ndarray, samples: int, spacing: float
    ) -> None:
        fan = geometry.fan
        assert fan
        tilts = np.arctan(places / (fan.source_distance + fan.detector_distance))
        count = math.ceil(math.pi * geometry.half_width * fan.magnification / VIEW_SPACING)
        view, t = _split((geometry.radians[:, None] - tilts) * count / math.pi)
        sample, rest = _split(fan.source_distance * np.sin(tilts) / spacing)

        # The four nearest views, with the weights of Lagrange's cubic through them.
        half_turns, views = np.divmod(view[..., None] + np.arange(-1, 3, dtype=np.int32), count)
        a, b, c = t + 1, t - 1, t - 2
        by_angle = np.stack([-t * b * c / 6, a * b * c / 2, -a * t * c / 2, a * t * b / 6], -1)
        by_offset = np.stack([1 - rest, rest], -1)
        shares = by_angle[..., :, None] * by_offset[..., None, :]

        is_needed = np.bincount(views.ravel(), minlength=count) > 0
        self.radians = np.flatnonzero(is_needed) * math.pi / count
        rows = np.cumsum(is_needed, dtype=np.int32)[views] - 1
        # Half a turn later, a view is its own mirror image.
        signs = (1 - 2 * (half_turns % 2))[..., None]
        columns = signs * np.stack([sample, sample + 1], -1)[..., None, :] % samples
        columns += samples * rows[..., None]
        starts = np.arange(0, shares.size + 1, 8)
        self._shapes = geometry.sinogram_shape, (len(self.radians), samples)
        shape = tuple(map(math.prod, self._shapes))
        self._matrix = csr_matrix((shares.ravel(), columns.ravel(), starts), shape)

    def pick(self, views: np.ndarray) -> np.ndarray:
        """From the parallel views to the fan's ``[view, bin]``."""
        return (self._matrix @ views.ravel()).reshape(self._shapes[0])

    def spread(self, sinogram: np.ndarray) -> np.ndarray:
        """The transpose of :meth:`pick`."""
        return (self._matrix.T @ sinogram.ravel()).reshape(self._shapes[1])


def _split(positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The whole part and the fraction."""
    whole = np.floor(positions)
    return whole.astype(np.int32), (positions - whole).astype(np.float32)
