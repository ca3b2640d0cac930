"""Files of results: each image's scores, and the means that follow from them."""

from __future__ import annotations

import json
import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from ..errors import InputError
from ..files import PathLike, replacing
from ..metrics import MEASURES
from ..weights import SHIPPED

FORMAT_VERSION = 1
SAMPLE = 4
"""This many images are timed, and their scores are repeated under ``first``."""
SIGNIFICANT_DIGITS = 6
# A list that holds only numbers, as json.dumps lays it out: one on each line.
LIST_OF_NUMBERS = re.compile(r"\[\n[-+.,0-9e\s]+\]")


def summarise(values: ArrayLike) -> dict[str, Any]:
    """The ``mean``, and Student's 95% ``interval`` for it, which is ``None`` for one value.

    Parameters
    ----------
    values
        One number for each image.

    Examples
    --------
    >>> [round(bound, 2) for bound in summarise(np.array([1.0, 2.0, 3.0]))["interval"]]
    [-0.48, 4.48]
    """
    array = np.asarray(values, dtype=float)
    mean, count = float(array.mean()), len(array)
    if count < 2:
        return {"mean": mean, "interval": None}
    margin = float(stdtrit(count - 1, 0.975) * array.std(ddof=1) / np.sqrt(count))
    return {"mean": mean, "interval": [mean - margin, mean + margin]}


def measure_entry(values: ArrayLike) -> dict[str, Any]:
    """What a result holds for one measure: each image's score, their summary, the first few."""
    scores = [float(f"{value:.{SIGNIFICANT_DIGITS}g}") for value in np.asarray(values, float)]
    return summarise(scores) | {"first": scores[:SAMPLE], "scores": scores}


def read_results(path: PathLike) -> dict[str, Any]:
    """Each method's result in a file of ``psido evaluate``, as from :func:`.evaluate_method`.

    Means and intervals are computed anew from each image's scores, where the file has those.

    Parameters
    ----------
    path
        The JSON file.
    """
    try:
        content = json.loads(Path(path).read_bytes())
        version, methods = int(content["format_version"]), dict(content["methods"])
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is not a file of results") from error
    if version > FORMAT_VERSION:
        raise InputError(f"{path} has the newer format {version}: upgrade the package")
    for method, result in methods.items():
        for name in MEASURES:
            entry = result.get(name) if isinstance(result, dict) else None
            if isinstance(entry, dict) and "scores" in entry:
                if not _are_numbers(entry["scores"], result.get("count")):
                    raise InputError(f"{path} is damaged: {method} lacks one {name} for each image")
                entry |= measure_entry(entry["scores"])
    return methods


def _are_numbers(values: Any, count: Any) -> bool:
    is_full = isinstance(values, list) and 0 < len(values) == count
    return is_full and all(isinstance(value, int | float) for value in values)


def write_results(path: PathLike, results: dict[str, Any]) -> None:
    """Write what :func:`read_results` reads. An old file stays until the new one is whole."""
    with replacing(path) as temporary:
        temporary.write_text(as_json(results), "utf-8")


def as_json(results: dict[str, Any]) -> str:
    """The text of a file of results, with each list of numbers on one line."""
    text = json.dumps({"format_version": FORMAT_VERSION, "methods": results}, indent=1)
    return LIST_OF_NUMBERS.sub(lambda match: "".join(match[0].split()), text) + "\n"


def shipped_results() -> dict[str, Any]:
    """Each method's result on the 500 test images, as from :func:`read_results`."""
    return read_results(SHIPPED / "results.json")
