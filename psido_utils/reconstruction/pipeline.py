"""From a measured scan to an image, with a record of all that was assumed on the way."""

from __future__ import annotations

from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import scans
from ..files import PathLike, replacing
from .assumed import AssumedSolver
from .calibration import fit_scan_hardening
from .options import Options
from .plan import check_size
from .reading import read
from .report import Tally, as_text, describe_plan
from .solving import SliceSolver
from .stream import Output, solve_slices
from .survey import Survey, check, followed_by
from .trained import TrainedSolver, trained_network


@dataclass(frozen=True)
class Reconstruction:
    """An image or a stack. Printed, it lists what was ``assumed``.

    Attributes
    ----------
    image
        ``[row, column]`` or ``[slice, row, column]``, float32, in attenuation per bin width.
    method
        The name of the method that made it, or most of its slices.
    centre
        The bin of the rotation axis, counted from 0.
    pixel_size
        The width of a pixel, in bins.
    assumed
        One line for each topic.
    diagnosis
        How well the scan obeys the laws of a sinogram.
    hardening
        The coefficients that corrected beam hardening, if any did.
    trust
        The map of where the image is a guess, if it was asked for.
    alignment
        How the views were shifted, if they were.
    """

    image: np.ndarray
    method: str
    centre: float
    pixel_size: float
    assumed: dict[str, str]
    diagnosis: scans.Diagnosis | None = None
    hardening: np.ndarray | None = None
    trust: np.ndarray | None = None
    alignment: scans.Alignment | None = None

    def __str__(self) -> str:
        return as_text(self.assumed)


def reconstruct(
    scan: PathLike | ArrayLike | scans.Scan,
    angles: PathLike | ArrayLike | None = None,
    **options: Any,
) -> Reconstruction:
    """Reconstruct a file or an array: read, prepare, check, plan and solve.

    Parameters
    ----------
    scan
        A file, a folder, a :class:`.Scan`, or an array: a sinogram or a stack of them.
    angles
        The views in degrees, as a list, ``"START:STOP:STEP"`` or a file; by default the scan's.
    **options
        Those of :class:`Options`, such as ``method="tv"`` or ``out="image.tif"``.

    Examples
    --------
    >>> from psido_utils import Geometry, phantoms
    >>> disc = [phantoms.Ellipse(0, 0, 0.8, 0.8, value=3)]
    >>> sinogram = phantoms.ellipse_sinogram(disc, Geometry(32, range(180)))
    >>> result = reconstruct(sinogram, "0:180:1", method="fbp")
    >>> result.image.shape, round(float(result.image[20:29, 20:29].mean()), 1), result.centre
    ((49, 49), 3.0, 24.0)
    """
    asked = Options.named(options)
    with ExitStack() as files:
        # An output that cannot be written fails now, and none changes unless all goes well.
        images, maps = Output(asked.out, files), Output(asked.trust, files)
        sheet = asked.report and files.enter_context(replacing(asked.report))
        shifts = asked.shifts and files.enter_context(replacing(asked.shifts))

        survey, solver = plan(scan, angles, asked, files)
        assumed = describe_plan(survey, solver)
        if asked.progress:
            print(as_text(assumed), flush=True)

        tally = Tally()
        images.fill(solve_slices(survey, solver, tally), survey, solver)
        if asked.trust:
            maps.fill(solve_slices(survey, solver), survey, solver)
        tally.warn(survey, solver)
        outcome = tally.lines(solver)

        if shifts:
            survey.write_shifts(shifts)
        if sheet:
            from .sheet import draw_sheet  # matplotlib is slow to import

            draw_sheet(survey, tally, assumed | outcome).savefig(sheet)
    if asked.progress:
        print(as_text(outcome))
    return Reconstruction(
        image=images.array(),
        method=tally.methods.most_common(1)[0][0],
        centre=survey.centre.bin,
        pixel_size=solver.grid.pixel / solver.grid.unit,
        assumed=assumed | outcome,
        diagnosis=survey.diagnosis,
        hardening=survey.sinograms.hardening,
        trust=maps.array() if asked.trust else None,
        alignment=survey.alignment,
    )


def plan(scan: Any, angles: Any, asked: Options, files: ExitStack) -> tuple[Survey, SliceSolver]:
    """All the steps before the long one."""
    sinograms, library = read(scan, angles, asked, files)
    check_size(sinograms.bins, asked)
    trained = trained_network(asked)  # it loads during the checks
    survey = check(sinograms, library, asked, files)
    kind = AssumedSolver if asked.assumed_object else SliceSolver
    solver = TrainedSolver(survey, asked, trained) if trained else kind(survey, asked)
    if asked.fits_hardening:
        sinograms.hardening = fit_scan_hardening(survey, solver.grid.unit)
        survey = replace(survey, read=followed_by(survey.read, sinograms.hardened))
    return survey, solver
