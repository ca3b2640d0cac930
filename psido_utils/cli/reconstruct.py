"""Reconstruct a measured scan, and print what was assumed."""

from __future__ import annotations

import re
from argparse import ArgumentParser, Namespace

from .. import methods
from ..reconstruction import FAN_FORM, reconstruct


def add_arguments(parser: ArgumentParser) -> None:
    """Declare the options of ``psido reconstruct``."""
    # Before Python 3.14, argparse takes the value in --angles -60:60:1 for an option.
    parser._negative_number_matcher = re.compile(r"-\.?\d")
    add = parser.add_argument
    add("scan", metavar="SCAN", help=".npy, .npz, .mat, .h5, .tif or a text table")
    add("--out", required=True, metavar="IMAGE", help=".npy, .tif or .png")
    add(
        "--method",
        metavar="NAME",
        help=f"{', '.join(methods.METHODS)} (default: {methods.DEFAULT_NETWORK} if it fits, or tv)",
    )
    add("--weights", metavar="FILE", help="a weights file, or the folder of a training run")
    add("--lam", type=float, help="the weight of ista, fista or tv, for an image of maximum 1")
    add("--iterations", type=int, metavar="N", help="of ista, fista or tv")
    add("--keep", metavar="START:STOP", help="use only these parallel-beam views")
    add("--slice", type=int, metavar="N", help="one slice of a stack, counted from 0")
    add("--size", type=int, metavar="N", help="the image's side (default: fitted to the object)")
    add("--pixel-size", type=float, metavar="BINS", help="a pixel's width (default: fitted)")
    add = parser.add_argument_group("what the file may not say").add_argument
    add("--angles", metavar="START:STOP:STEP|FILE", help="the views, in degrees; STOP is excluded")
    add("--angle-unit", choices=["degrees", "radians"])
    add("--center", "--centre", type=float, metavar="BIN", help="the axis's bin, counted from 0")
    add("--layout", metavar="AXES", help="view,bin or bin,view or view,slice,bin ... or skimage")
    add("--variable", metavar="NAME", help="the scan's array, if the file holds several")
    add("--values", choices=["counts", "line-integrals"])
    add("--flat", metavar="FILE", help="counts without the object")
    add("--dark", metavar="FILE", help="counts without the beam")
    add("--fan", metavar="A:D:W", help=f"a fan beam: {FAN_FORM}, in any one unit")


def run(arguments: Namespace) -> None:
    """Reconstruct, write the image and print the assumptions."""
    given = {name: value for name, value in vars(arguments).items() if value is not None}
    unchanged = (
        "method", "weights", "out", "lam", "iterations", "size", "pixel_size", "angles",
        "angle_unit", "layout", "variable", "values", "flat", "dark", "keep", "fan",
    )  # fmt: skip
    options = {name: given[name] for name in unchanged if name in given}
    result = reconstruct(
        arguments.scan,
        centre=arguments.center,
        slice_index=arguments.slice,
        progress=True,
        **options,
    )
    print(f"{result}\n{'wrote':<8}{arguments.out}")
