"""A map of where a reconstruction is a guess."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import gaussian_filter

from ..errors import as_stack, require_count
from ..geometry import Geometry
from ..noise import coarse_noise
from ..radon import FourierRadon
from .frame import turned

# The trials turn the image by up to this many degrees, either way.
LARGEST_TURN = 20
# The data are changed by this share of their noise, and by this multiple of their smooth residual.
MORE_NOISE, MORE_RESIDUAL = 0.7, 3
# A haze of about this share of the maximum may be an erased feature. Less cannot hide much.
FAINT = 0.06
# The weight of each kind of squared change, beside the trials' errors; and the factor that makes
# the band hold 90%. All were chosen on the validation objects of benchmarks/trust.py.
OF_NOISE, OF_RESIDUAL, OF_MATTER, OF_HAZE, BAND = 1.0, 0.3, 0.3, 0.5, 1.4


def trust_map(
    solve: Callable[[np.ndarray], np.ndarray],
    geometry: Geometry,
    sinogram: ArrayLike,
    trials: int = 6,
    seed: int = 0,
) -> np.ndarray:
    """The half-width of a band about a reconstruction that should hold 90% of the true pixels.

    It adds up three doubts:

    - What the method invents. We take the image for the truth, turn it a little, scan it, and
      reconstruct it again. The turn matters: a method easily finds its own guess again, but not
      once other edges have moved into the missing wedge.
    - What changes among images that fit the data about as well: with a little more noise, or with
      the residual amplified, which brings back faint features that the method smoothed away.
    - What could be hidden: a share of the mean error wherever there is matter, and more in a faint
      haze. The data fix a feature's mass, so one that was erased leaves that behind.

    It is calibrated for ΨDONet-A. A feature that leaves no trace in the data can exceed it.

    Parameters
    ----------
    solve
        Any method, as a function from a stack of sinograms to their images.
    geometry
        That of the sinogram and of the images.
    sinogram
        ``[view, bin]``.
    trials
        How many scans to simulate. The cost is that of ``trials + 4`` reconstructions.
    seed
        Draws their noise.

    Returns
    -------
    numpy.ndarray
        ``[row, column]``, in the image's units.
    """
    require_count("trials", trials, minimum=2)
    measured = as_stack("the sinogram", sinogram, geometry.sinogram_shape)
    radon, rng = FourierRadon(geometry), np.random.default_rng(seed)
    sigma = coarse_noise(measured, geometry.angles)

    def solved(data: np.ndarray) -> np.ndarray:
        return solve(data[None].astype(np.float32))[0]

    def noise() -> np.ndarray:
        return rng.normal(0, sigma, measured.shape)

    image = solved(measured)
    invented = np.zeros(image.shape)
    for turn in np.linspace(-LARGEST_TURN, LARGEST_TURN, trials):
        truth = np.maximum(turned(image, turn, order=3), min(image.min(), 0))
        invented += turned((solved(radon(truth) + noise()) - truth) ** 2, -turn, order=1) / trials
    invented = gaussian_filter(invented, 0.7)

    extra, residual = MORE_NOISE * noise(), gaussian_filter(measured - radon(image), (2, 1))
    changes = [(OF_NOISE, extra), (OF_NOISE, -extra), (OF_RESIDUAL, MORE_RESIDUAL * residual)]
    unstable = sum(weight * (solved(measured + change) - image) ** 2 for weight, change in changes)

    level = abs(image) / (FAINT * abs(image).max() or 1)
    matter = np.minimum(gaussian_filter(level, 1), 1) ** 2
    haze = gaussian_filter(level * np.exp(1 - level), 1.5) ** 2  # greatest where the level is 1
    mean_error = np.sum(matter * invented) / max(matter.sum(), 1)
    hidden = (OF_MATTER * matter + OF_HAZE * haze) * mean_error
    return BAND * np.sqrt(invented + gaussian_filter(unstable, 1.5) + hidden, dtype=np.float32)
