"""The Radon transform, by ASTRA and by the Fourier slice theorem, and filtered backprojection."""

from .backprojection import covered_arc, fbp, ramp_filter, view_weights
from .fourier import FourierRadon
from .transform import Radon

__all__ = ["FourierRadon", "Radon", "covered_arc", "fbp", "ramp_filter", "view_weights"]
