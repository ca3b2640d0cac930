"""Scores on the benchmark or on your own images, with their uncertainty, cost and provenance."""

from __future__ import annotations

import hashlib
import json
import os
import platform
import time
import warnings
from collections.abc import Iterable, Mapping
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from tqdm.auto import tqdm

from ..datasets import Dataset
from ..errors import InputError, plain, require_count
from ..files import PathLike
from ..geometry import Geometry
from ..images import ImageFolder
from ..methods import (
    METHODS,
    NETWORKS,
    Method,
    Reconstructor,
    method_of,
    name_of,
    own_network,
    reconstructor,
    trained_geometry,
    weights_path,
)
from ..metrics import MEASURES, scores
from ..phantoms import NOISE_LEVEL
from ..weights import ANY_SCAN, read_archive
from .results import SAMPLE, measure_entry

CHUNK = 20  # images that are simulated together, and then given to each method


class Entry(NamedTuple):
    """One row of a comparison: the arguments of :func:`.reconstructor`."""

    method: Method
    weights: PathLike | None
    options: dict[str, Any]

    @classmethod
    def of(cls, label: str, given: Any) -> Entry:
        """From any of the forms that :func:`evaluate_methods` takes."""
        if isinstance(given, os.PathLike) or (isinstance(given, str) and given not in METHODS):
            given = {"method": method_of(given), "weights": given}
        options = dict(given) if isinstance(given, Mapping) else {"method": given}
        weights = options.pop("weights", None)
        usual = label if weights is None or label in METHODS else method_of(weights)
        method = options.pop("method", usual)
        if network := own_network(method, weights):
            method, weights = network, None
        return cls(method, weights, {key: plain(value) for key, value in options.items()})

    def geometry(self) -> Geometry | None:
        """The one geometry that the method is bound to, if it is."""
        if self.method in NETWORKS and self.method != ANY_SCAN:
            return trained_geometry(str(self.method), self.weights)
        return getattr(self.method, "geometry", None)

    def reconstructor(self, geometry: Geometry) -> Reconstructor:
        """The function from sinograms to images."""
        return reconstructor(self.method, geometry, self.weights, **self.options)

    def record(self) -> dict[str, Any]:
        """What a result says of the method, in plain values."""
        record: dict[str, Any] = {"method": name_of(self.method), "options": self.options}
        header = None
        if self.method in NETWORKS:
            path = weights_path(str(self.method), self.weights)
            header, _ = read_archive(path)
            record["weights_sha256"] = hashlib.sha256(path.read_bytes()).hexdigest()
        elif callable(describe := getattr(self.method, "header", None)):
            header = describe()
        if header:
            record |= {"config": header["config"], "training": header.get("training")}
        text = json.dumps(record, default=lambda x: repr(x) if plain(x) is x else plain(x))
        return json.loads(text)


def evaluate_method(
    method: Method,
    count: int | None = None,
    *,
    split: str = "test",
    family: str = "ellipses",
    images: PathLike | None = None,
    noise: float = NOISE_LEVEL,
    geometry: Geometry | None = None,
    weights: PathLike | None = None,
    progress: bool = False,
    **options: Any,
) -> dict[str, Any]:
    """Score and time one method, on phantoms or on a folder of images.

    Parameters
    ----------
    method
        One of :data:`.METHODS`, a network object, or a function ``f(sinograms, geometry)``.
    count
        Score only the first so many images.
    split, family, noise
        As for :class:`.Dataset`. Use the split ``"validation"`` for anything that you tune.
    images
        A folder to use in place of the phantoms, as for :class:`.ImageFolder`.
    geometry
        The default is the one that a network was trained for, or else the benchmark's.
    weights
        A file or a run's folder, in place of the shipped weights.
    progress
        Whether to show a progress bar on a terminal.
    **options
        They go to :func:`.reconstructor`.

    Returns
    -------
    dict
        For each of ``RE``, ``PSNR``, ``SSIM`` and ``HaarPSI``, a dict with each image's
        ``scores``, their ``mean`` and its 95% ``interval``. Also ``seconds_per_image``, and a
        record of the data and of a network's weights.

    Examples
    --------
    >>> result = evaluate_method("fbp", 3, geometry=Geometry(32))
    >>> len(result["PSNR"]["scores"])
    3
    """
    label, setting = name_of(method), {"method": method, "weights": weights, **options}
    geometry = geometry or Entry.of(label, setting).geometry() or Geometry()
    data = dataset(geometry, split, family, images, noise)
    return evaluate_methods({label: setting}, data, count, progress=progress)[label]


def evaluate_methods(
    methods: Iterable[Method] | Mapping[str, Any],
    data: Dataset,
    count: int | None = None,
    *,
    progress: bool = False,
) -> dict[str, dict[str, Any]]:
    """For each label, the result of :func:`evaluate_method`, on scans that are simulated once.

    Parameters
    ----------
    methods
        A list of methods, or a dict from a label to each. A method is one of :data:`.METHODS`, a
        network object, or a function ``f(sinograms, geometry)`` from ``[slice, view, bin]`` to
        ``[slice, row, column]``. In a dict it may also be a run's folder or a file of weights, or
        a dict of the ``method`` (by default the label), its ``weights`` and its options.
    data
        A :class:`.Dataset` or an :class:`.ImageFolder`.
    count
        Score only the first so many images.
    progress
        Whether to show a progress bar on a terminal.

    Examples
    --------
    >>> def black(sinograms, geometry):
    ...     return np.zeros((len(sinograms), *geometry.image_shape))
    >>> methods = {"FBP": "fbp", "strong TV": {"method": "tv", "lam": 0.01}, "mine": black}
    >>> evaluate_methods(methods, Dataset("validation", Geometry(16)), 2)["mine"]["RE"]["mean"]
    1.0
    """
    entries = _entries(methods)
    count = len(data) if count is None else require_count("count", count)
    if count > len(data):
        raise InputError(f"count must be from 1 to {len(data)} for the {data.split} set")
    # A mistake in the last method shows before the first one runs.
    solvers = {label: entry.reconstructor(data.geometry) for label, entry in entries.items()}
    record = {"split": data.split, **data.record, "count": count}
    if data.geometry != Geometry():
        record["geometry"] = data.geometry.to_dict()
    if isinstance(data, ImageFolder):
        record |= {"files": data.names[:count], "too_small": data.too_small}
    results = {label: record | entry.record() for label, entry in entries.items()}
    for label, result in results.items():
        _warn_if_trained_on(data, label, result.get("training"))
    by_chunk: dict[str, list[dict[str, np.ndarray]]] = {label: [] for label in entries}
    for start in tqdm(range(0, count, CHUNK), disable=None if progress else True, leave=False):
        samples = [data[index] for index in range(start, min(start + CHUNK, count))]
        truths, sinograms = map(np.stack, zip(*samples, strict=True))
        for label, reconstruct in solvers.items():
            by_chunk[label].append(scores(truths, reconstruct(sinograms)))
            if start == 0:
                results[label] |= timing(reconstruct, sinograms, results[label]["options"])
    for label, name in product(results, MEASURES):
        results[label][name] = measure_entry(np.hstack([one[name] for one in by_chunk[label]]))
    return results


def _entries(methods: Iterable[Method] | Mapping[str, Any]) -> dict[str, Entry]:
    if isinstance(methods, Mapping):
        return {str(label): Entry.of(label, given) for label, given in methods.items()}
    entries: dict[str, Entry] = {}
    for method in methods:
        if entries.setdefault(name_of(method), Entry(method, None, {})).method != method:
            raise InputError(f"two methods are called {name_of(method)}: label them in a dict")
    return entries


def dataset(
    geometry: Geometry, split: str, family: str, images: PathLike | None, noise: float
) -> Dataset:
    """The data that these arguments of :func:`evaluate_method` stand for."""
    if images is None:
        return Dataset(split, geometry, family, noise)
    if family != "ellipses":
        raise InputError("give `images` or `family`, not both")
    return ImageFolder(images, split, geometry, noise)


def timing(
    reconstruct: Reconstructor, sinograms: np.ndarray, options: dict[str, Any]
) -> dict[str, Any]:
    """Seconds an image, from sinogram to image, for a small stack and with compiling left out."""
    reconstruct(sinograms := sinograms[:SAMPLE])
    wall, cpu = time.perf_counter(), time.process_time()
    reconstruct(sinograms)
    return {
        "seconds_per_image": (time.perf_counter() - wall) / len(sinograms),
        "cpu_seconds_per_image": (time.process_time() - cpu) / len(sinograms),
        "machine": f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores",
        "device": reconstruct.device,
        "timed_with": options,
    }


def _warn_if_trained_on(data: Dataset, method: str, training: dict[str, Any] | None) -> None:
    """A folder with no test subfolder is scored whole, with any images that were trained on."""
    trained_on = (training or {}).get("data")
    if not isinstance(data, ImageFolder) or not isinstance(trained_on, dict):
        return
    try:
        seen = data.with_split("train")
    except InputError:  # nobody can have trained on this folder
        return
    if trained_on.get("digest") == seen.digest and (both := set(seen.names) & set(data.names)):
        warnings.warn(
            f"{method} was trained on {len(both)} of these {len(data)} images, so its scores "
            "flatter it: use `split='validation'`, or other images",
            stacklevel=3,
        )
