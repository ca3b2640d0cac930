"""Reconstruct a measured scan, and print what was assumed."""

from argparse import ArgumentParser, Namespace

from .. import methods
from ..reconstruction import reconstruct
from ..weights import ENGINES
from .scan_options import add_scan_arguments


def add_arguments(parser: ArgumentParser) -> None:
    """Declare the options of ``psido reconstruct``. Each is an argument of the function."""
    add = parser.add_argument
    add("--out", required=True, metavar="IMAGE", help=".npy, .tif, .mrc, .h5 or .png")
    add("--report", metavar="FILE.png", help="draw the sinogram, checks, image and residual")
    add("--trust", metavar="FILE", help="write a map that is large where the image is a guess")
    add("--shifts", metavar="FILE.xf", help="write the shifts that align the views, for IMOD")

    add = parser.add_argument_group("the method").add_argument
    add(
        "--method",
        metavar="NAME",
        help=f"{', '.join(methods.METHODS)}, or FILE.py:FUNCTION (default: "
        f"{methods.DEFAULT_NETWORK} if it fits, or tv)",
    )
    add("--weights", metavar="FILE", help="a file, a run's folder, or the name of shipped weights")
    add(
        "--engine",
        choices=(*ENGINES, "numpy"),
        help="what runs a network (default: the fastest that works)",
    )
    add("--lam", type=float, help="λ of ista, fista or tv, for an image of maximum 1")
    add("--iterations", type=int, metavar="N", help="of sirt, ista, fista or tv")
    add("--upper", type=float, metavar="VALUE", help="a bound on tv's image; 1 with --hardening")
    add_scan_arguments(parser)


def run(arguments: Namespace) -> None:
    """Print the plan, reconstruct, and write the image."""
    options = {name: value for name, value in vars(arguments).items() if name != "command"}
    reconstruct(progress=True, **options)
    written = [options[name] for name in ("out", "report", "trust", "shifts") if options[name]]
    print(f"{'wrote':<8}{', '.join(written)}")
