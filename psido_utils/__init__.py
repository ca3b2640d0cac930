"""Limited-angle tomography, ISTA and ΨDONet.

Importing this package loads neither TensorFlow nor ODL: the networks are in
``psido_utils.networks``, and the figures in ``psido_utils.plotting``.
"""

from . import phantoms
from .bowties import FilterBank
from .convolution import Convolution, symmetric_norm
from .datasets import Dataset
from .errors import InputError
from .geometry import Fan, Geometry
from .images import ImageFolder
from .logs import quiet_tensorflow
from .metrics import haarpsi, matthews_correlation, psnr, relative_error, scores, ssim
from .radon import FourierRadon, Radon, fbp
from .reconstruction import compare, reconstruct
from .solvers import fista, ista, perturbed_ista, sirt, soft_threshold, tv
from .wavelets import Wavelets

__version__ = "0.2.0"

__all__ = [
    "Convolution",
    "Dataset",
    "Fan",
    "FilterBank",
    "FourierRadon",
    "Geometry",
    "ImageFolder",
    "InputError",
    "Radon",
    "Wavelets",
    "compare",
    "fbp",
    "fista",
    "haarpsi",
    "ista",
    "matthews_correlation",
    "perturbed_ista",
    "phantoms",
    "psnr",
    "quiet_tensorflow",
    "reconstruct",
    "relative_error",
    "scores",
    "sirt",
    "soft_threshold",
    "ssim",
    "symmetric_norm",
    "tv",
]
