"""From a measured scan to an image: read, prepare, check, plan and solve."""

from .pipeline import FAN_FORM, Reconstruction, reconstruct

__all__ = ["FAN_FORM", "Reconstruction", "reconstruct"]
