"""Scoring methods on a set of images, and the files that store the scores."""

from .results import read_results, shipped_results, summarise, write_results
from .scoring import dataset, evaluate_method, evaluate_methods, own_geometry, time_method

__all__ = [
    "dataset",
    "evaluate_method",
    "evaluate_methods",
    "own_geometry",
    "read_results",
    "shipped_results",
    "summarise",
    "time_method",
    "write_results",
]
