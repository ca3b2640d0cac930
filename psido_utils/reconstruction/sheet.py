"""One sheet that shows a scan, its checks, its image and the residual."""

from __future__ import annotations

import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .. import scans
from ..scans.checks.consistency import sinusoids
from ..scans.checks.opposites import opposite_pairs
from .planning import Survey
from .planning.views import parallel_views
from .slices import SliceSolver

DATA, LAW = "#0072B2", "#D55E00"  # a blue and a red that colour-blind readers can tell apart
LINE_LENGTH = 135
LINE_INCHES, PANELS_INCHES = 0.2, 7.2


def draw_sheet(survey: Survey, solver: SliceSolver, assumed: dict[str, str]) -> Figure:
    """Draw the sheet for a finished reconstruction.

    The checks are of the mean of the slices; the pictures are of the solver's example.
    """
    warnings = [("warning", text) for text in survey.warnings]
    lines = [
        line
        for topic, text in [*assumed.items(), *warnings]
        for line in textwrap.wrap(f"{topic:<8}{text}", LINE_LENGTH, subsequent_indent=" " * 8)
    ]
    heights = PANELS_INCHES, LINE_INCHES * (len(lines) + 1)
    figure = Figure((12, sum(heights)), dpi=110, layout="constrained")
    halves = figure.add_gridspec(2, 1, height_ratios=heights)
    panels, notes = figure.add_subfigure(halves[0]), figure.add_subfigure(halves[1])
    pictures, checks = panels.subplots(2, 3, height_ratios=[4, 3])
    _draw_pictures(pictures, survey, solver)
    _draw_checks(checks, survey)
    notes.text(
        0.01,
        0.95,
        "\n".join(lines).replace("`", ""),
        va="top",
        family="monospace",
        size=10,
        parse_math=False,
    )
    return figure


def _draw_pictures(axes: list[Axes], survey: Survey, solver: SliceSolver) -> None:
    example, sinograms = solver.example, survey.sinograms
    which = f", slice {sinograms.slices[solver.shown]}" if "slice" in sinograms.axes else ""
    _draw_sinogram(axes[0], example.sinogram, survey.angles, cmap="gray")
    axes[0].axvline(survey.centre.bin, color=LAW, ls="--", lw=1)
    axes[0].set(title=f"Sinogram and axis{which}", xlabel="bin")

    drawn = axes[1].imshow(solver.image(example.solved, example.scale), cmap="gray")
    axes[1].figure.colorbar(drawn, ax=axes[1], shrink=0.85)
    axes[1].set(title=f"Image by {solver.method}", xlabel="pixel")

    residual = solver.residual * example.scale * solver.plan.bin_width
    limit = np.percentile(abs(residual), 99.9) or 1
    angles = np.add(solver.plan.geometry.angles, solver.plan.turn)
    _draw_sinogram(axes[2], residual, angles, cmap="RdBu_r", clim=(-limit, limit))
    axes[2].set(title="Residual: data − projected image", xlabel="the method's bin")


def _draw_sinogram(ax: Axes, sinogram: np.ndarray, angles: np.ndarray, **style: object) -> None:
    order = np.argsort(angles)
    drawn = ax.imshow(sinogram[order], aspect="auto")
    drawn.set(**style)
    ax.figure.colorbar(drawn, ax=ax, shrink=0.85)
    rows = np.unique(np.linspace(0, len(order) - 1, 5).round().astype(int))
    ax.set_yticks(rows, [f"{angle:.4g}" for angle in angles[order[rows]]])
    ax.set_ylabel("view (degrees)")


def _draw_checks(axes: list[Axes], survey: Survey) -> None:
    """The laws hold for parallel views, so a fan's are rebinned first."""
    sinogram, angles = survey.mean - scans.background(survey.mean), survey.angles
    centre = survey.centre.bin
    if survey.is_offset:
        sinogram, centre = scans.complete_detector(sinogram, angles, centre, survey.fan)
    if survey.fan:
        views = parallel_views(survey, None).angles
        sinogram, angles = scans.fan_to_parallel(sinogram, angles, survey.fan, views, centre), views
        angles = (angles - survey.angles.min()) % 360 + survey.angles.min()
        centre = (sinogram.shape[1] - 1) / 2
    first_bin = survey.centre.bin - centre
    titles = "Each view has the same mass", "The centre of mass follows a sinusoid"
    for ax, title in zip(axes, [*titles, "Opposite views mirror each other"], strict=True):
        ax.set_title(title)
    if len(angles) < 3 or not sinogram.any():
        for ax in axes:
            _say(ax, "too little to check")
        return

    order = np.argsort(angles)
    sinogram, angles = sinogram[order], angles[order]
    mass = sinogram.sum(axis=1)
    path = sinogram @ np.arange(sinogram.shape[1]) / np.where(mass > 0, mass, np.nan)
    axes[0].plot(angles, 100 * (mass / mass.mean() - 1), ".", color=DATA, ms=4)
    axes[0].axhline(0, color=LAW, lw=1)
    axes[0].set(xlabel="view (degrees)", ylabel="departure from the mean (%)")
    axes[0].set_ylim(min(axes[0].get_ylim()[0], -1), max(axes[0].get_ylim()[1], 1))

    waves, known = sinusoids(angles)[:, 1:], np.isfinite(path)
    swing = waves @ np.linalg.lstsq(waves[known], path[known] - centre)[0]
    axes[1].plot(angles, first_bin + path, ".", color=DATA, ms=4, label="measured")
    axes[1].plot(angles, first_bin + centre + swing, color=LAW, lw=1, label="about the axis")
    axes[1].set(xlabel="view (degrees)", ylabel="bin")
    axes[1].legend(frameon=False)

    views, opposites = opposite_pairs(sinogram, angles)
    if not len(views) or survey.is_offset:
        _say(axes[2], "used to complete the detector" if len(views) else "this arc has none")
        return
    bins = np.arange(sinogram.shape[1])
    axes[2].plot(first_bin + bins, views[0], color=DATA, label="first view")
    axes[2].plot(first_bin + 2 * centre - bins, opposites[0], color=LAW, lw=1, label="its opposite")
    axes[2].set(xlabel="bin", ylabel="line integral")
    axes[2].margins(y=0.2)  # room for the legend
    axes[2].legend(frameon=False, loc="upper center", ncols=2, columnspacing=0.8, handlelength=1)


def _say(ax: Axes, text: str) -> None:
    ax.text(0.5, 0.5, text, ha="center", color="0.4", transform=ax.transAxes)
    ax.set(xticks=[], yticks=[])
