"""The Helsinki Tomography Challenge 2022: its scans, a simulator, and ΨDONet-A trained on it.

The data are by Meaney, Silva de Moura, Juvonen and Siltanen: doi:10.5281/zenodo.8041800, CC BY 4.0.
"""

from .assumed import Assumed
from .discs import random_disc
from .methods import WEIGHTS, DiscNetwork, solid_disc, tv_disc
from .scans import ARCS, DiscScan, prepare, read_disc, read_reference, segment
from .simulator import DiscStream, simulate, streams

__all__ = [
    "ARCS",
    "WEIGHTS",
    "Assumed",
    "DiscNetwork",
    "DiscScan",
    "DiscStream",
    "prepare",
    "random_disc",
    "read_disc",
    "read_reference",
    "segment",
    "simulate",
    "solid_disc",
    "streams",
    "tv_disc",
]
