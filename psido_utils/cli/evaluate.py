"""``psido evaluate``."""

from __future__ import annotations

import argparse
from collections import defaultdict
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from ..datasets import FAMILIES
from ..errors import InputError
from ..evaluation import dataset, evaluate_methods, own_geometry, time_method
from ..evaluation.results import read_results, write_results
from ..files import replacing
from ..geometry import Geometry
from ..images import ImageFolder
from ..methods import METHODS, method_of
from ..metrics import MEASURES
from ..phantoms import NOISE_LEVEL
from ..scans import given_angles, parse_angles
from ..weights import ENGINES

WITH_ENGINES = ("psidonet-f", "psidonet-f+", "psidonet-o", "psidonet-o+")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    add = parser.add_argument
    add("--method", nargs="+", action="extend", choices=METHODS, metavar="NAME",
        help=f"any of {', '.join(METHODS)} (default: all)")  # fmt: skip
    add("--count", type=int, metavar="N", help="score the first N images (default: all)")
    add("--out", type=Path, metavar="FILE.json", help="write the results here too")
    add("--weights", type=Path, metavar="FILE",
        help="your own; other methods are then scored in their geometry")  # fmt: skip
    add("--split", default="test", choices=("test", "validation"), help="tune on validation only")
    add("--family", default="ellipses", choices=FAMILIES, help="the phantoms")
    add("--images", type=Path, metavar="FOLDER", help="your own images, in place of phantoms")
    add("--noise", type=float, default=NOISE_LEVEL, metavar="LEVEL",
        help=f"over the sinogram's maximum (default: {NOISE_LEVEL})")  # fmt: skip
    add("--angles", metavar="START:STOP:STEP|FILE", help="in degrees (default: 30:150:1)")
    add("--size", type=int, metavar="N", help="the image's side (default: 128)")
    add("--engine", choices=ENGINES, help="for ΨDONet-F and -O (default: auto)")
    add("--update", action="store_true", help="keep the other methods' results in the --out file")
    add("--retime", action="store_true", help="keep its scores too, and measure only the times")


def run(arguments: argparse.Namespace) -> None:
    """Evaluate, write the file, and print a table."""
    settings, out = _settings(arguments), arguments.out
    results = _earlier_results(arguments)
    if arguments.retime and (missing := [name for name in settings if name not in results]):
        raise InputError(f"{out} has no results for {', '.join(missing)}")
    with replacing(out) if out else nullcontext() as temporary:
        if arguments.retime:
            for method, setting in settings.items():
                results[method] |= time_method(method, **setting)
        else:
            results |= _evaluate(settings, arguments)
        if temporary:
            write_results(temporary, results)
    print(f"{'method':12}", *(f"{name:>8}" for name in (*MEASURES, "s/image")))
    for method in settings:
        row = [results[method][name]["mean"] for name in MEASURES]
        row.append(results[method]["seconds_per_image"])
        print(f"{method:12}", *(f"{value:8.3f}" for value in row))


def _settings(arguments: argparse.Namespace) -> dict[str, dict[str, Any]]:
    """Each method to score, with its weights and its engine."""
    owner = method_of(arguments.weights) if arguments.weights else None
    default = [owner] if owner else METHODS
    settings: dict[str, dict[str, Any]] = {name: {} for name in arguments.method or default}
    if owner:
        if owner not in settings:
            raise InputError(f"{arguments.weights} holds weights for {owner}: add it to --method")
        settings[owner]["weights"] = arguments.weights
    if arguments.engine:
        # If no method has engines, each gets the option, and says that it cannot use it.
        for name in [name for name in settings if name in WITH_ENGINES] or settings:
            settings[name]["engine"] = arguments.engine
    return settings


def _earlier_results(arguments: argparse.Namespace) -> dict[str, Any]:
    out = arguments.out
    if (arguments.update or arguments.retime) and not out:
        raise InputError("--update and --retime need the file to change: give --out")
    if out and out.suffix.lower() != ".json":
        raise InputError(f"--out must end in .json, not {out.name}")
    return read_results(out) if arguments.retime or (arguments.update and out.exists()) else {}


def _chosen_geometry(arguments: argparse.Namespace) -> Geometry | None:
    """The geometry that the options ask for, if they ask for any."""
    grid: dict[str, Any] = {}
    if arguments.size is not None:
        grid["size"] = arguments.size
    if (angles := arguments.angles) is not None:
        is_range = ":" in angles and not Path(angles).exists()
        grid["angles"] = parse_angles(angles) if is_range else given_angles(angles, None)
    if grid:
        return Geometry(**grid)
    if arguments.weights:
        return own_geometry(method_of(arguments.weights), arguments.weights)
    return None


def _evaluate(
    settings: dict[str, dict[str, Any]], arguments: argparse.Namespace
) -> dict[str, dict[str, Any]]:
    chosen = _chosen_geometry(arguments)
    by_geometry: dict[Geometry, dict[str, Any]] = defaultdict(dict)
    for method, setting in settings.items():
        by_geometry[chosen or own_geometry(method)][method] = setting
    results: dict[str, dict[str, Any]] = {}
    for geometry, methods in by_geometry.items():
        data = dataset(
            geometry,
            split=arguments.split,
            family=arguments.family,
            images=arguments.images,
            noise=arguments.noise,
        )
        if isinstance(data, ImageFolder):
            print(data.report(), flush=True)
        results |= evaluate_methods(methods, data, arguments.count, progress=True)
    return results
