"""``psido train``."""

from __future__ import annotations

import argparse
from pathlib import Path

from ..datasets import FAMILIES
from ..geometry import Geometry
from ..scans import given_angles, parse_angles
from ..weights import ENGINES, NETWORKS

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
    add("--family", choices=(*FAMILIES, "dival", "helsinki"),
        help="the phantoms (default: the method's own)")  # fmt: skip
    add("--images", type=Path, metavar="FOLDER", help="your own images, in place of phantoms")
    add("--noise", type=float, metavar="LEVEL",
        help="as a share of each sinogram's maximum (default: 0.015)")  # fmt: skip
    add("--start-from", metavar="WEIGHTS", help="fine-tune a file, a run or a shipped network")
    add("--engine", default="auto", choices=ENGINES,
        help="for ΨDONet-F and -O (default: the fastest that works)")  # fmt: skip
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
    print("loading Keras, the network and the data", flush=True)
    from ..networks import train_preset

    network, history = train_preset(
        arguments.method,
        arguments.preset,
        arguments.out,
        geometry=geometry,
        family=arguments.family,
        images=arguments.images,
        noise=arguments.noise,
        start_from=arguments.start_from,
        engine=arguments.engine,
        **changes,
    )
    print(
        f"validation RE {history.error[0]:.3f} before training, {min(history.error):.3f} after "
        f"{history.step[-1]} steps and {history.seconds[-1]:.0f} s on the {network.engine} engine "
        f"({network.device}): {arguments.out / 'weights.npz'}"
    )
