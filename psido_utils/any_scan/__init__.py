"""All that ΨDONet-A needs around its network. None of it imports Keras.

``scanner`` makes the network's input from a geometry, ``frame`` centres the arc, and ``solver``
puts them together. ``stages`` and ``unet`` define the network, and ``numpy_engine`` runs trained
weights. ``objects`` and ``stream`` make the training data, and ``trust`` a map of doubt.
"""

from .frame import Frame
from .numpy_engine import NumpyNetwork
from .scanner import Scanner
from .solver import Solver, outside_range
from .stream import AnyScanStream
from .trust import trust_map

__all__ = [
    "AnyScanStream",
    "Frame",
    "NumpyNetwork",
    "Scanner",
    "Solver",
    "outside_range",
    "trust_map",
]
