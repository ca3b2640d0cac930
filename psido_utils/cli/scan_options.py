"""The options that describe a scan and its grid, which ``reconstruct`` and ``compare`` share."""

from argparse import ArgumentParser

from ..reconstruction.options import FAN_FORM


def add_scan_arguments(parser: ArgumentParser) -> None:
    """Each is an argument of the functions."""
    parser.add_argument(
        "scan",
        metavar="SCAN",
        help=".npy, .npz, .mat, .h5, .hspy, .nxs, .mrc, .st, .ali, .tif, .png, a text table, or a "
        "folder of projections",
    )
    add = parser.add_argument_group("the image").add_argument
    add("--keep", metavar="START:STOP", help="use only these parallel-beam views")
    add("--slice", dest="slice_index", type=int, metavar="N", help="one slice, counted from 0")
    add("--size", type=int, metavar="N", help="the image's side (default: the detector's)")
    add("--pixel-size", type=float, metavar="BINS", help="a pixel's width (default: 1)")
    add("--thickness", type=float, metavar="BINS", help="the object is a slab, level at 0°")

    add = parser.add_argument_group("corrections").add_argument
    add(
        "--no-level", dest="level", action="store_false", help="keep a flat level beside the object"
    )
    add("--no-align", dest="align", action="store_false", help="leave shifted views as they are")
    add("--remove-stripes", action="store_true", help="even out the detector's bins, against rings")
    add(
        "--hardening",
        metavar="auto|C1:C2:C3",
        help="for an object of one material, fit and undo beam hardening, or apply an earlier fit",
    )

    add = parser.add_argument_group("what the file may not say").add_argument
    add("--angles", metavar="START:STOP:STEP|FILE", help="the views, in degrees; STOP is excluded")
    add("--angle-unit", choices=["degrees", "radians"])
    add("--center", "--centre", dest="centre", type=float, metavar="BIN", help="the axis, from 0")
    add("--layout", metavar="AXES", help="bin,view or view,slice,bin ... or skimage, matlab, odl")
    add("--variable", metavar="NAME", help="the scan's array, if the file holds several")
    add("--values", choices=["counts", "line-integrals"])
    add("--flat", metavar="FILE", help="counts without the object")
    add("--dark", metavar="FILE", help="counts without the beam")
    add("--fan", metavar="A:D:W", help=f"a fan beam: {FAN_FORM}, in any one unit")
