"""Stripes in a sinogram, which become rings in the image."""

from contextlib import suppress

import numpy as np

from ...errors import InputError

# Algotom's own windows, 51 and 21 bins, suit a detector of this many. Ours shrink with it.
REFERENCE_BINS, WIDE_WINDOW, NARROW_WINDOW = 2560, 51, 21
SMALLEST_WIDE_WINDOW, SMALLEST_NARROW_WINDOW = 11, 5


def remove_stripes(sinogram: np.ndarray) -> np.ndarray:
    """Even out the bins of finite ``[view, bin]`` line integrals, with Algotom.

    This is the sorting method of Vo, Atwood and Drakopoulos (Optics Express 26, 2018), for wide
    stripes and then for narrow ones. It also weakens true rings about the axis.
    """
    try:
        from algotom.prep import removal
    except ImportError as error:
        raise InputError(
            "`remove_stripes` needs the package algotom: pip install 'psido-utils[stripes]'"
        ) from error

    def window(usual: int, smallest: int) -> int:
        half = round(usual * sinogram.shape[1] / REFERENCE_BINS) // 2
        return max(2 * half + 1, smallest)

    narrow = window(NARROW_WINDOW, SMALLEST_NARROW_WINDOW)
    wide = window(WIDE_WINDOW, SMALLEST_WIDE_WINDOW)
    with suppress(ValueError):  # it finds wide stripes by their noise, and refuses data with none
        sinogram = removal.remove_large_stripe(sinogram, size=wide, norm=False)
    return np.asarray(removal.remove_stripe_based_sorting(sinogram, size=narrow), float)
