"""``psido evaluate``."""

import argparse
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from ..datasets import FAMILIES, Dataset
from ..errors import InputError
from ..evaluation.results import SAMPLE, as_json, read_results
from ..evaluation.scoring import Entry, dataset, evaluate_methods, timing
from ..files import replacing
from ..geometry import Geometry
from ..images import ImageFolder
from ..methods import METHODS, find_method, method_of, name_of
from ..metrics import MEASURES
from ..phantoms import NOISE_LEVEL
from ..weights import PAPER_NETWORKS
from .train import add_data_arguments, asked_geometry


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    add = parser.add_argument
    add("--method", nargs="+", action="extend", metavar="[LABEL=]NAME",
        help=f"any of {', '.join(METHODS)} (default: all), or your FILE.py:FUNCTION")  # fmt: skip
    add("--count", type=int, metavar="N", help="score the first N images (default: all)")
    add("--out", type=Path, metavar="FILE.json", help="write the results here too")
    add("--weights", nargs="+", action="extend", default=[], metavar="[LABEL=]FILE",
        help="your own; other methods are then scored in their geometry")  # fmt: skip
    add("--split", default="test", choices=("test", "validation"), help="tune on validation only")
    add_data_arguments(parser, FAMILIES)
    parser.set_defaults(family="ellipses", noise=NOISE_LEVEL)
    add("--update", action="store_true", help="keep the other methods' results in the --out file")
    add("--retime", action="store_true", help="keep its scores too, and measure only the times")


def run(arguments: argparse.Namespace) -> None:
    """Evaluate, write the file, and print a table."""
    settings, out = _settings(arguments), arguments.out
    results = _earlier_results(arguments)
    if arguments.retime and (missing := [name for name in settings if name not in results]):
        raise InputError(f"{out} has no results for {', '.join(missing)}")
    entries = [Entry.of(label, setting) for label, setting in settings.items()]
    with replacing(out) if out else nullcontext() as temporary:
        if arguments.retime:
            for label, entry in zip(settings, entries, strict=True):
                data = Dataset("validation", entry.geometry() or Geometry())
                solve = entry.reconstructor(data.geometry)
                results[label] |= timing(solve, data.take(SAMPLE)[1], entry.record()["options"])
        else:
            data = _data(entries, arguments)
            results |= evaluate_methods(settings, data, arguments.count, progress=True)
        if temporary:
            temporary.write_text(as_json(results), "utf-8")
    width = max(12, *map(len, settings))
    print(f"{'method':{width}}", *(f"{name:>8}" for name in (*MEASURES, "s/image")), " device")
    for label in settings:
        result = results[label]
        row = [*(result[name]["mean"] for name in MEASURES), result["seconds_per_image"]]
        print(f"{label:{width}}", *(f"{value:8.3f}" for value in row), f" {result['device']}")


def _labelled(word: str) -> tuple[str, str]:
    """``LABEL=VALUE`` as its two parts. The label may be missing, and a path may hold a ``=``."""
    label, equals, value = word.partition("=")
    return (label, value) if equals and not Path(word).exists() else ("", word)


def _settings(arguments: argparse.Namespace) -> dict[str, dict[str, Any]]:
    """For each label: the method, its weights and its engine."""
    rows: list[tuple[str, dict[str, Any]]] = []
    for label, word in map(_labelled, arguments.method or ([] if arguments.weights else METHODS)):
        method = find_method(word)
        rows.append((label or word.rpartition(":")[2], {"method": method}))
    for label, weights in map(_labelled, arguments.weights):
        owner = method_of(weights)
        if not label and len(arguments.weights) == 1:
            # One set with no label takes the place of the shipped one.
            label, rows = owner, [row for row in rows if row[0] != owner]
        rows.append((label or weights, {"method": owner, "weights": Path(weights)}))
    settings = dict(rows)
    if clashes := [label for label, setting in rows if setting != settings[label]]:
        raise InputError(f"two methods are called {clashes[0]}: put LABEL= before one")
    if arguments.engine:
        # If no method has engines, each gets the option, and says that it cannot use it.
        able = [row for row in settings.values() if name_of(row["method"]) in PAPER_NETWORKS]
        for setting in able or settings.values():
            setting["engine"] = arguments.engine
    return settings


def _earlier_results(arguments: argparse.Namespace) -> dict[str, Any]:
    out = arguments.out
    if (arguments.update or arguments.retime) and not out:
        raise InputError("--update and --retime need the file to change: give --out")
    if out and out.suffix.lower() != ".json":
        raise InputError(f"--out must end in .json, not {out.name}")
    return read_results(out) if arguments.retime or (arguments.update and out.exists()) else {}


def _data(entries: list[Entry], arguments: argparse.Namespace) -> Dataset:
    """In the geometry of the options, or else that of a user's network, or the benchmark's."""
    bound = (own for own in map(Entry.geometry, entries) if own not in (None, Geometry()))
    geometry = asked_geometry(arguments) or next(bound, None) or Geometry()
    data = dataset(geometry, arguments.split, arguments.family, arguments.images, arguments.noise)
    if isinstance(data, ImageFolder):
        print(data.report(), flush=True)
    return data
