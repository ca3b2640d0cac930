"""Check: which bin the rotation axis is on. Lengths are in the detector's bins."""

import math
from typing import NamedTuple

import numpy as np

from .. import scans
from ..errors import InputError
from ..geometry import Fan
from ..radon.backprojection import covered_arc

# A usual place stands while the fitted axis is within this many standard errors, and the slack.
CONTRADICTING_ERRORS = 3.5
SLACK, STATED_SLACK = 0.1, 0.5
LARGEST_QUIET_ERROR = 1.0
# Under this arc, in degrees, a bias in the data looks like a shift of the axis.
SHORT_ARC = 58


class Centre(NamedTuple):
    """The axis's bin, how we know, and any doubt. A usual place is doubted only if it fails."""

    bin: float
    source: str
    doubt: str | None = None
    is_usual: bool = False

    @property
    def warning(self) -> str | None:
        """The doubt in a sentence, if there is one."""
        return self.doubt and (
            f"the rotation centre is taken at bin {self.bin:.1f}, but the views {self.doubt}; "
            "check `angles`, and give `centre` if you know it"
        )


def check_centre(centre: float, bins: int) -> None:
    """Refuse an axis that is off the detector."""
    if not 1 <= centre <= bins - 2:
        raise InputError(f"the centre must lie from bin 1 to {bins - 2}, not at {centre}")


def choose_centre(
    sinogram: np.ndarray,
    angles: np.ndarray,
    fan: Fan | None,
    is_transposed: bool,
    stated: float | None,
) -> Centre:
    """Fit the axis. The file's ``stated`` place, or the middle, stands unless contradicted."""
    bins = sinogram.shape[1]
    # scikit-image, whose sinograms are transposed, puts the middle of an even detector on a bin.
    middles = [bins // 2, (bins - 1) / 2] if is_transposed else [(bins - 1) / 2, bins // 2]
    if not sinogram.any():
        return Centre(middles[0], "the middle")

    found, error = scans.find_centre(sinogram, angles, fan)
    evidence, doubt = _in_words(found, error)
    tolerance = CONTRADICTING_ERRORS * error
    if stated is not None and abs(found - stated) < tolerance + STATED_SLACK:
        return Centre(stated, f"as the file says; the views {evidence}")
    for middle in middles:
        if abs(found - middle) < tolerance + SLACK:
            return Centre(middle, f"the middle; the views {evidence}", doubt, is_usual=True)
    if not 1 <= found <= bins - 2:
        raise InputError("no rotation centre fits the views; check `angles`, or give `centre`")
    if covered_arc(angles).span < SHORT_ARC:
        doubt = f"{evidence} on too short an arc"
    return Centre(found, f"found; the views {evidence}", doubt)


def _in_words(found: float, error: float) -> tuple[str, str | None]:
    """What the views say of the axis, and the doubt if they say too little."""
    if math.isinf(error):
        return "do not fix it", "do not fix it"
    digits = 2 if error < 0.1 else 1
    place = f"{found:.{digits}f} ± {max(error, 0.01):.{digits}f}"
    doubt = f"fix it only roughly, at {place}" if error > LARGEST_QUIET_ERROR else None
    return f"give {place}", doubt
