"""``psido train``."""

from __future__ import annotations

import argparse
from pathlib import Path

from ..datasets import FAMILIES
from ..geometry import Geometry
from ..scans import given_angles, parse_angles
from ..weights import NETWORKS

RECIPE_OPTIONS = {"steps": int, "batch_size": int, "learning_rate": float, "seed": int}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    add = parser.add_argument
    add("--method", required=True, choices=NETWORKS)
    add("--preset", default="quick", choices=("quick", "cpu", "paper"), help="default: quick")
    add("--out", required=True, type=Path, metavar="DIR", help="resumes if DIR has a run")
    add("--angles", metavar="START:STOP:STEP|FILE", help="in degrees (default: 30:150:1)")
    add("--angle-unit", choices=["degrees", "radians"], help="if the file does not say")
    add("--size", type=int, help="the image's side (default: 128)")
    add("--family", choices=FAMILIES, help="the phantoms (default: the method's own)")
    add("--start-from", metavar="WEIGHTS", help="fine-tune a file, a run or a shipped network")
    add("--engine", default="tensorflow", choices=("tensorflow", "c"),
        help="c is faster on a CPU, for ΨDONet-F and -O; it needs a C compiler")  # fmt: skip
    for name, kind in RECIPE_OPTIONS.items():
        add(f"--{name.replace('_', '-')}", type=kind, help="instead of the preset's")


def run(arguments: argparse.Namespace) -> None:
    """Train, and say where the weights are."""
    grid = {} if arguments.size is None else {"size": arguments.size}
    if arguments.angles is not None:
        # A range is in degrees however short it is; a file may hold radians.
        is_bare = not arguments.angle_unit and not Path(arguments.angles).exists()
        grid["angles"] = (
            parse_angles(arguments.angles)
            if is_bare and ":" in arguments.angles
            else given_angles(arguments.angles, arguments.angle_unit)
        )
    geometry = Geometry(**grid) if grid else None
    changes = {name: v for name in RECIPE_OPTIONS if (v := getattr(arguments, name)) is not None}
    from ..networks import train_preset

    _, history = train_preset(
        arguments.method,
        arguments.preset,
        arguments.out,
        geometry=geometry,
        family=arguments.family,
        start_from=arguments.start_from,
        engine=arguments.engine,
        **changes,
    )
    print(
        f"validation RE {history.error[0]:.3f} before training, {min(history.error):.3f} after "
        f"{history.step[-1]} steps and {history.seconds[-1]:.0f} s: {arguments.out / 'weights.npz'}"
    )
