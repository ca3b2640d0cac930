"""``psido train``."""

import argparse
from pathlib import Path

from ..datasets import FAMILIES
from ..geometry import Geometry
from ..scans import given_angles, parse_angles
from ..weights import CHALLENGES, ENGINES, NETWORKS

RECIPE_OPTIONS = {"steps": int, "batch_size": int, "learning_rate": float, "seed": int}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    add = parser.add_argument
    add("--method", required=True, choices=NETWORKS)
    add("--preset", default="quick", choices=("quick", "cpu", "paper"), help="default: quick")
    add("--out", required=True, type=Path, metavar="DIR", help="resumes if DIR has a run")
    add_data_arguments(parser, (*FAMILIES, *CHALLENGES))
    add("--start-from", metavar="WEIGHTS", help="fine-tune a file, a run or a shipped network")
    for name, kind in RECIPE_OPTIONS.items():
        add(f"--{name.replace('_', '-')}", type=kind, help="instead of the preset's")


def add_data_arguments(parser: argparse.ArgumentParser, families: tuple[str, ...]) -> None:
    """Declare the options that ``evaluate`` has too."""
    add = parser.add_argument
    add("--angles", metavar="START:STOP:STEP|FILE", help="in degrees (default: 30:150:1)")
    add("--angle-unit", choices=["degrees", "radians"], help="if the file does not say")
    add("--size", type=int, metavar="N", help="the image's side (default: 128)")
    add("--family", choices=families, help="the phantoms")
    add("--images", type=Path, metavar="FOLDER", help="your own images, in place of phantoms")
    add("--noise", type=float, metavar="LEVEL", help="over the sinogram's maximum (default: 0.015)")
    add("--engine", choices=ENGINES, help="for ΨDONet-F and -O (default: the fastest that works)")


def asked_geometry(arguments: argparse.Namespace) -> Geometry | None:
    """The geometry of ``--size`` and ``--angles``, if either is given."""
    grid = {} if arguments.size is None else {"size": arguments.size}
    if (angles := arguments.angles) is not None:
        # A range is in degrees however short it is; a file may hold radians.
        unit = arguments.angle_unit
        is_range = not unit and ":" in angles and not Path(angles).exists()
        grid["angles"] = parse_angles(angles) if is_range else given_angles(angles, unit)
    return Geometry(**grid) if grid else None


def run(arguments: argparse.Namespace) -> None:
    """Train, and say where the weights are."""
    geometry = asked_geometry(arguments)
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
        engine=arguments.engine or "auto",
        **changes,
    )
    print(
        f"validation RE {history.error[0]:.3f} before training, {min(history.error):.3f} after "
        f"{history.step[-1]} steps and {history.seconds[-1]:.0f} s on the {network.engine} engine "
        f"({network.device}): {arguments.out / 'weights.npz'}"
    )
