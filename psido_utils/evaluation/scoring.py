"""Scores on the benchmark or on your own images, with their uncertainty, cost and provenance."""

from __future__ import annotations

import hashlib
import os
import platform
import tempfile
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import IO, Any

import numpy as np
from tqdm import tqdm

from ..datasets import Dataset
from ..errors import InputError, plain, require_count
from ..files import PathLike
from ..geometry import Geometry
from ..images import ImageFolder
from ..methods import METHODS, NETWORKS, reconstructor, trained_geometry, weights_path
from ..metrics import MEASURES, scores
from ..phantoms import NOISE_LEVEL
from ..weights import read_archive
from .results import SAMPLE, measure_entry

CHUNK = 20

Reconstruct = Callable[[np.ndarray], np.ndarray]
# True images, and their sinograms.
Chunk = tuple[np.ndarray, np.ndarray]


def evaluate_method(
    method: str,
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
        One of :data:`.METHODS`.
    count
        Score only the first so many images.
    split
        ``"test"``, or ``"validation"`` for anything that you tune.
    family
        The phantoms, as for :class:`.Dataset`.
    images
        A folder to use in place of the phantoms, as for :class:`.ImageFolder`.
    noise
        The noise's standard deviation, over the clean sinogram's maximum.
    geometry
        The default is the one that a network was trained for, or else the benchmark's.
    weights
        A file or a run's folder, in place of the shipped weights.
    progress
        Whether to show a progress bar.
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
    geometry = geometry or own_geometry(method, weights)
    data = dataset(geometry, split=split, family=family, images=images, noise=noise)
    settings = {method: {"weights": weights, **options}}
    return evaluate_methods(settings, data, count, progress=progress)[method]


def evaluate_methods(
    methods: Iterable[str] | Mapping[str, Mapping[str, Any]],
    data: Dataset,
    count: int | None = None,
    *,
    progress: bool = False,
) -> dict[str, dict[str, Any]]:
    """Score and time several methods on the same scans, which are simulated once.

    Parameters
    ----------
    methods
        Their names, or a dict from each name to its ``weights`` and options.
    data
        A :class:`.Dataset` or an :class:`.ImageFolder`.
    count
        Score only the first so many images.
    progress
        Whether to show progress bars.

    Returns
    -------
    dict
        For each method, a result as from :func:`evaluate_method`.
    """
    settings = methods if isinstance(methods, Mapping) else {name: {} for name in methods}
    count = len(data) if count is None else require_count("count", count)
    if count > len(data):
        raise InputError(
            f"count must be from 1 to {len(data)} for the {data.split} set, not {count}"
        )
    if unknown := [name for name in settings if name not in METHODS]:
        raise InputError(f"unknown method {unknown[0]!r}: choose from {', '.join(METHODS)}")
    results = {}
    with _simulated(data, count, progress) as chunks:
        for method, setting in settings.items():
            options = {key: plain(value) for key, value in setting.items() if key != "weights"}
            weights = setting.get("weights")
            reconstruct = reconstructor(method, data.geometry, weights, **options)
            result = _record_of_data(data, count) | {"options": options}
            if method in NETWORKS:
                result |= _record_of_weights(method, weights)
                _warn_if_trained_on(data, method, result["training"])
            with tqdm(total=count, desc=method, disable=not progress, leave=False) as bar:
                result |= _scores(reconstruct, chunks(), bar.update)
            _, sinograms = next(chunks())
            results[method] = result | _timing(reconstruct, sinograms[:SAMPLE], options)
    return results


def time_method(method: str, weights: PathLike | None = None, **options: Any) -> dict[str, Any]:
    """The time that a method takes for an image. Measure it on an idle machine.

    Parameters
    ----------
    method, weights, **options
        As for :func:`evaluate_method`.

    Returns
    -------
    dict
        ``seconds_per_image``, ``cpu_seconds_per_image``, and how they were measured.
    """
    geometry = own_geometry(method, weights)
    _, sinograms = Dataset("validation", geometry).take(SAMPLE)
    return _timing(reconstructor(method, geometry, weights, **options), sinograms, options)


def own_geometry(method: str, weights: PathLike | None = None) -> Geometry:
    """The geometry that a network was trained for, or else the benchmark's."""
    return trained_geometry(method, weights) if method in NETWORKS else Geometry()


def dataset(
    geometry: Geometry, *, split: str, family: str, images: PathLike | None, noise: float
) -> Dataset:
    """The data that these arguments of :func:`evaluate_method` stand for."""
    if images is None:
        return Dataset(split, geometry, family, noise)
    if family != "ellipses":
        raise InputError("give `images` or `family`, not both")
    return ImageFolder(images, split, geometry, noise)


@contextmanager
def _simulated(
    data: Dataset, count: int, progress: bool
) -> Iterator[Callable[[], Iterator[Chunk]]]:
    """Simulate the scans into a temporary file, and yield a function that reads them again."""
    starts = range(0, count, CHUNK)

    def chunks(file: IO[bytes]) -> Iterator[Chunk]:
        file.seek(0)
        for _ in starts:
            yield np.load(file), np.load(file)

    with tempfile.TemporaryFile() as file:
        for start in tqdm(starts, desc="simulating", disable=not progress, leave=False):
            samples = [data[index] for index in range(start, min(start + CHUNK, count))]
            np.save(file, np.stack([truth for truth, _ in samples]))
            np.save(file, np.stack([sinogram for _, sinogram in samples]))
        yield lambda: chunks(file)


def _scores(
    reconstruct: Reconstruct, chunks: Iterator[Chunk], advance: Callable[[int], object]
) -> dict[str, Any]:
    by_chunk = []
    for truths, sinograms in chunks:
        by_chunk.append(scores(truths, reconstruct(sinograms)))
        advance(len(truths))
    return {
        name: measure_entry(np.concatenate([chunk[name] for chunk in by_chunk]))
        for name in MEASURES
    }


def _timing(
    reconstruct: Reconstruct, sinograms: np.ndarray, options: dict[str, Any]
) -> dict[str, Any]:
    """Seconds an image, from sinogram to image, for a small stack and with compiling left out."""
    reconstruct(sinograms)
    wall, cpu = time.perf_counter(), time.process_time()
    reconstruct(sinograms)
    return {
        "seconds_per_image": (time.perf_counter() - wall) / len(sinograms),
        "cpu_seconds_per_image": (time.process_time() - cpu) / len(sinograms),
        "machine": f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores",
        "timed_with": options,
    }


def _record_of_data(data: Dataset, count: int) -> dict[str, Any]:
    record = {"split": data.split, **data.record, "count": count}
    if data.geometry != Geometry():
        record["geometry"] = data.geometry.to_dict()
    if isinstance(data, ImageFolder):
        record |= {"files": data.names[:count], "too_small": data.too_small}
    return record


def _record_of_weights(method: str, weights: PathLike | None) -> dict[str, Any]:
    path = weights_path(method, weights)
    header, _ = read_archive(path)
    return {
        "weights_sha256": hashlib.sha256(path.read_bytes()).hexdigest(),
        "config": header["config"],
        "training": header.get("training"),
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
