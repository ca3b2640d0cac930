"""Scores on the ellipse benchmark, with their uncertainty, cost and provenance."""

from __future__ import annotations

import hashlib
import json
import os
import platform
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy.stats import t as student
from tqdm import tqdm

from .datasets import Dataset
from .errors import InputError
from .files import PathLike, replacing
from .geometry import Geometry
from .methods import NETWORKS, reconstructor, trained_geometry, weights_path
from .metrics import scores
from .weights import SHIPPED, read_archive

RESULTS_VERSION = 1
CHUNK = 20
# This many images are timed, and have their own scores kept for spot checks.
SAMPLE = 4


def summarise(values: np.ndarray) -> dict[str, Any]:
    """The mean, and Student's 95% interval for it.

    >>> [round(bound, 2) for bound in summarise(np.array([1.0, 2.0, 3.0]))["interval"]]
    [-0.48, 4.48]
    """
    mean, count = float(values.mean()), len(values)
    if count < 2:
        return {"mean": mean, "interval": None}
    margin = float(student.ppf(0.975, count - 1) * values.std(ddof=1) / np.sqrt(count))
    return {"mean": mean, "interval": [mean - margin, mean + margin]}


def _timing(reconstruct: Callable[[np.ndarray], np.ndarray], data: Dataset) -> dict[str, Any]:
    """Seconds an image, from sinogram to image, for a small stack and with compiling left out."""
    _, sinograms = data.take(SAMPLE)
    reconstruct(sinograms)
    wall, cpu = time.perf_counter(), time.process_time()
    reconstruct(sinograms)
    return {
        "seconds_per_image": (time.perf_counter() - wall) / SAMPLE,
        "cpu_seconds_per_image": (time.process_time() - cpu) / SAMPLE,
        "machine": f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores",
    }


def time_method(method: str, weights: PathLike | None = None, **options: Any) -> dict[str, Any]:
    """The time that a method takes for an image. Measure it on an idle machine."""
    geometry = trained_geometry(method, weights) if method in NETWORKS else Geometry()
    reconstruct = reconstructor(method, geometry, weights, **options)
    return _timing(reconstruct, Dataset("validation", geometry)) | {"timed_with": options}


def evaluate_method(
    method: str,
    count: int | None = None,
    *,
    split: str = "test",
    family: str = "ellipses",
    weights: PathLike | None = None,
    progress: bool = False,
    **options: Any,
) -> dict[str, Any]:
    """Score and time one method on the first ``count`` images of a split.

    A network is scored in its own geometry. ``options`` go to :func:`.reconstructor`.
    """
    geometry = trained_geometry(method, weights) if method in NETWORKS else Geometry()
    data = Dataset(split, geometry, family)
    count = len(data) if count is None else count
    if not 1 <= count <= len(data):
        raise InputError(f"count must be from 1 to {len(data)} for the {split} set, not {count}")
    reconstruct = reconstructor(method, geometry, weights, **options)
    chunks = []
    for start in tqdm(range(0, count, CHUNK), desc=method, disable=not progress, leave=False):
        samples = [data[index] for index in range(start, min(start + CHUNK, count))]
        truths, sinograms = map(np.stack, zip(*samples, strict=True))
        chunks.append(scores(truths, reconstruct(sinograms)))
    result: dict[str, Any] = {"split": split, "family": family, "count": count, "options": options}
    for name in chunks[0]:
        values = np.concatenate([chunk[name] for chunk in chunks])
        result[name] = summarise(values) | {"first": values[:SAMPLE].tolist()}
    result |= _timing(reconstruct, data) | {"timed_with": options}
    if method in NETWORKS:
        path = weights_path(method, weights)
        header, _ = read_archive(path)
        result["weights_sha256"] = hashlib.sha256(path.read_bytes()).hexdigest()
        result |= {"config": header["config"], "training": header.get("training")}
    return result


def read_results(path: PathLike) -> dict[str, Any]:
    """The results in a file of ``psido evaluate``, by method."""
    try:
        content = json.loads(Path(path).read_bytes())
        version, methods = int(content["format_version"]), dict(content["methods"])
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is not a file of results") from error
    if version > RESULTS_VERSION:
        raise InputError(f"{path} has the newer format {version}: upgrade the package")
    return methods


def write_results(path: PathLike, results: dict[str, Any]) -> None:
    """The inverse of :func:`read_results`."""
    content = {"format_version": RESULTS_VERSION, "methods": results}
    with replacing(path) as temporary:
        temporary.write_text(json.dumps(content, indent=1) + "\n", "utf-8")


def shipped_results() -> dict[str, Any]:
    """The results on the 500 test images that come with the package, by method."""
    return read_results(SHIPPED / "results.json")
