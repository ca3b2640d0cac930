"""Scoring methods on a set of images, and the files that store the scores."""

from .results import read_results, shipped_results, summarise, write_results
from .scoring import evaluate_method, evaluate_methods

__all__ = [
    "evaluate_method",
    "evaluate_methods",
    "read_results",
    "shipped_results",
    "summarise",
    "write_results",
]
