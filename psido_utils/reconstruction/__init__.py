"""From a measured scan to an image: read, prepare, check, plan and solve."""

from .comparison import Comparison, compare
from .options import Options
from .pipeline import Reconstruction, reconstruct

__all__ = ["Comparison", "Options", "Reconstruction", "compare", "reconstruct"]
