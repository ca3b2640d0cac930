"""Rank methods on a scan that has no truth."""

from argparse import ArgumentParser, Namespace

from ..reconstruction import compare
from ..reconstruction.comparison import METHODS
from .scan_options import add_scan_arguments


def add_arguments(parser: ArgumentParser) -> None:
    """Declare the options of ``psido compare``. Each is an argument of the function."""
    add = parser.add_argument
    add(
        "--method",
        dest="methods",
        action="append",
        metavar="NAME",
        help=f"a name or FILE.py:FUNCTION; repeat it (default: {', '.join(METHODS)})",
    )
    add("--weights", metavar="FILE", help="for the network that they belong to")
    add("--report", "--out", metavar="FILE.png", help="draw the images side by side")
    add_scan_arguments(parser)


def run(arguments: Namespace) -> None:
    """Print the plan and the ranking."""
    options = {name: value for name, value in vars(arguments).items() if name != "command"}
    methods = options.pop("methods") or METHODS
    print(compare(methods=methods, progress=True, **options))
    if arguments.report:
        print(f"{'wrote':<8}{arguments.report}")
