"""Check: look at the scan once, align its views, and settle its axis."""

import math
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from .. import scans
from ..errors import InputError
from ..files import PathLike
from ..geometry import Fan
from ..noise import coarse_noise
from ..radon import covered_arc
from ..scans.prepare.air import shadow_height
from . import frames
from .centre import Centre, check_centre, choose_centre
from .options import Options
from .progress import progress_bar

# The checks see a stack of at most about this many values. A larger one is thinned out.
SAMPLE_VALUES, FEW_SLICES = 2**23, 8

Reader = Callable[[range], Iterator[Callable[[], scans.Rays]]]


@dataclass(frozen=True)
class Survey:
    """What a first look at a scan shows. It is the same whichever slices are wanted.

    Attributes
    ----------
    sinograms, library
        The scan, and the library whose conventions it follows, if any.
    read
        As :meth:`.Sinograms.read`, but a stack's slices come aligned.
    fan
        Its fan, with the detector moved to the axis.
    mean, heaviest
        The mean of its slices, ``[view, bin]``, and the slice with the most matter.
    alignment
        What was found, if the views were shifted.
    centre, shifts
        The rotation axis, and how far from there it lies in each view that ``read`` gives.
    diagnosis, warnings
        How well the scan obeys the laws of a sinogram, and what the user was told.
    """

    sinograms: scans.Sinograms
    library: str | None
    read: Reader
    fan: Fan | None
    mean: np.ndarray
    heaviest: int
    alignment: scans.Alignment | None
    centre: Centre
    shifts: np.ndarray
    diagnosis: scans.Diagnosis
    warnings: tuple[str, ...]

    def rays(self, index: int) -> scans.Rays:
        """One slice."""
        return next(self.read(range(index, index + 1)))()

    def write_shifts(self, path: PathLike) -> None:
        """Save the alignment for IMOD, in terms of the pictures as they are stored."""
        picture = [name for name in self.sinograms.axes if name != "view"]
        alignment = self.alignment or scans.Alignment.none(self.sinograms.angles)
        alignment.write_xf(path, is_transposed=picture == ["bin", "slice"])


def check(
    sinograms: scans.Sinograms, library: str | None, options: Options, files: ExitStack
) -> Survey:
    """Look at the scan, and warn of what does not fit."""
    angles, bins, fan = sinograms.angles, sinograms.bins, sinograms.scan.fan
    fan = fan and Fan(fan.source_distance + fan.detector_distance, 0)
    centre = None
    if options.centre is not None:
        check_centre(options.centre, bins)
        centre = Centre(options.centre, "as given")
    elif (usual := frames.library_frame(library, len(angles), bins, None, None).centre) is not None:
        centre = Centre(usual, f"as in {frames.NAMES[str(library)]}")

    step = math.ceil(math.sqrt(sinograms.count * len(angles) * bins / SAMPLE_VALUES))
    step = min(step, sinograms.count)
    sampled = range(step // 2, sinograms.count, step)
    read: Reader = sinograms.read
    if sinograms.hardening is not None:
        read = followed_by(read, sinograms.hardened)
    if sinograms.count > 1:  # an empty slice cannot tell by itself what is flat
        few = sampled[:: math.ceil(len(sampled) / FEW_SLICES)]
        sinograms.height = shadow_height(_look(read, few, options)[0])
    if step == 1:  # so small a stack is prepared only once
        read = partial(map, [cache(prepare) for prepare in read(sampled)].__getitem__)
    mean, heaviest, stack = _look(read, sampled, options, bin_width=step)
    sinograms.check_values(mean, covered_arc(angles, 360).is_closed)

    alignment, shifts = None, np.zeros(len(angles))
    if options.align and not fan and (found := scans.find_alignment(stack, angles)):
        alignment, middle = found.scaled(step), (bins - 1) / 2
        centre = Centre(middle, "the middle, to which the views were aligned")
        if sinograms.count > 1:
            read = _aligned(sinograms, read, alignment, files, options.progress)
            mean, heaviest, _ = _look(read, sampled, options)
        else:  # the operator takes an axis for each view, so nothing is resampled
            shifts = alignment.across
            mean = scans.resample_detector(mean, middle + shifts)
            # Shifts pass for noise, so that is read again.
            read = followed_by(read, partial(replace, sigma=coarse_noise(mean, angles)))

    stated = sinograms.scan.centre
    centre = centre or choose_centre(mean, angles, fan, sinograms.is_transposed, stated)
    diagnosis = scans.diagnose(mean, angles, centre.bin, fan)
    doubts = diagnosis.warning, None if centre.is_usual else centre.warning
    said = tuple(doubt for doubt in doubts if doubt)
    for doubt in said:
        warnings.warn(doubt, stacklevel=3)
    return Survey(
        sinograms, library, read, fan, mean, heaviest, alignment, centre, shifts, diagnosis, said
    )


def _look(
    read: Reader, slices: range, options: Options, bin_width: int = 0
) -> tuple[np.ndarray, int, np.ndarray]:
    """The mean and the heaviest slice; and with a ``bin_width``, ``[view, slice, wider bin]``."""
    total, masses, stack = np.zeros(1), {}, []
    with progress_bar("checking", len(slices), options.progress) as bar:
        for index, prepare in zip(slices, read(slices), strict=True):
            # A broken slice is a fault only if it is wanted.
            with suppress(*[] if options.slice_index in (None, index) else [InputError]):
                values = prepare().values
                total = total + values
                masses[index] = abs(values).sum()
                if bin_width > 1:
                    values = scans.resample_detector(values, (values.shape[1] - 1) / 2, bin_width)
                if bin_width:
                    stack.append(values.astype("f4"))
            bar.update()
    if not masses:
        raise InputError("the scan's slices hold no usable values")
    views = np.stack(stack, 1) if stack else np.zeros(0)
    return total / len(masses), max(masses, key=masses.__getitem__), views


def followed_by(read: Reader, change: Callable[[scans.Rays], scans.Rays]) -> Reader:
    """The reader whose slices get one more ``change``."""
    return lambda slices: (partial(lambda job: change(job()), job) for job in read(slices))


def _aligned(
    sinograms: scans.Sinograms,
    read: Reader,
    alignment: scans.Alignment,
    files: ExitStack,
    progress: bool,
) -> Reader:
    """Alignment mixes the slices, so the stack goes through a temporary file, view by view."""
    count, views = sinograms.count, len(sinograms.angles)
    scratch = files.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    stack = np.memmap(scratch, np.float32, "w+", shape=(2, views, count, sinograms.bins))
    found = []
    with progress_bar("aligning", count + views, progress) as bar:
        for index, prepare in enumerate(read(range(count))):
            rays = prepare()
            stack[:, :, index] = rays.values, rays.weights
            found.append(rays.found)
            bar.update()
        for view in range(views):
            stack[:, view] = [alignment.apply(picture, view) for picture in stack[:, view]]
            bar.update()

    def prepared(index: int) -> scans.Rays:
        values, weights = np.array(stack[:, :, index], float)
        is_measured = np.isfinite(values)
        if not is_measured.any():
            return scans.Rays(np.zeros(values.shape), np.ones(values.shape), 0)
        weights = np.where(is_measured, weights.clip(0).round(3), 0)
        # What one view misses, its neighbours show better than its own last bin does.
        values = scans.repair(values.T)[0].T
        sigma = coarse_noise(values, sinograms.angles, weights)
        return scans.Rays(values, weights, sigma, found[index])

    return lambda slices: (partial(prepared, index) for index in slices)
