"""Sheets that show a scan with its checks and its image, or several methods side by side."""

import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .. import scans
from ..scans.checks.consistency import sinusoids
from .plan import choose_views
from .report import Tally
from .survey import Survey

DATA, LAW = "#0072B2", "#D55E00"  # a blue and a red that colour-blind readers can tell apart
LINE_LENGTH = 135
LINE_INCHES, PANELS_INCHES = 0.2, 7.2


def draw_sheet(survey: Survey, tally: Tally, assumed: dict[str, str]) -> Figure:
    """Draw the sheet for a finished reconstruction.

    The checks are of the mean of the slices; the pictures are of the tally's example.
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
    _draw_pictures(pictures, survey, tally)
    _draw_checks(checks[:2], survey)
    _draw_shifts(checks[2], survey)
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


def draw_comparison(images: dict[str, np.ndarray], errors: dict[str, float]) -> Figure:
    """The methods' images in their order, on the grey scale of the best."""
    best = next(iter(images.values()))
    figure = Figure((3.6 * len(images) + 1, 3.6 * len(best) / best.shape[1] + 0.9), dpi=110)
    figure.set_layout_engine("constrained")
    low, high = np.percentile(best, [0.1, 99.9])
    axes = figure.subplots(1, len(images), squeeze=False, sharey=True)[0]
    for ax, (label, image) in zip(axes, images.items(), strict=True):
        drawn = ax.imshow(image, cmap="gray", vmin=low, vmax=high)
        ax.set_title(f"{label}: error {errors[label]:.2%}", parse_math=False)
        ax.set_xlabel("pixel")
    figure.colorbar(drawn, ax=axes, shrink=0.85)
    return figure


def _draw_pictures(axes: list[Axes], survey: Survey, tally: Tally) -> None:
    index, rays, solution = tally.example
    which = f", slice {index}" if survey.sinograms.count > 1 else ""
    _draw_sinogram(axes[0], rays.values, survey.sinograms.angles, cmap="gray")
    axes[0].axvline(survey.centre.bin, color=LAW, ls="--", lw=1)
    axes[0].set(title=f"Sinogram and axis{which}", xlabel="bin")

    drawn = axes[1].imshow(solution.image, cmap="gray")
    axes[1].figure.colorbar(drawn, ax=axes[1], shrink=0.85)
    axes[1].set(title=f"Image by {solution.method}", xlabel="pixel")

    problem = solution.problem
    residual = problem.residual(solution.solved) / (problem.sigma or 1)
    limit = np.percentile(abs(residual), 99.9) or 1
    angles = np.array(problem.geometry.angles)
    _draw_sinogram(axes[2], residual, angles, cmap="RdBu_r", clim=(-limit, limit))
    axes[2].set(title="Residual, in units of the noise", xlabel="the method's bin")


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
    views = choose_views(survey, None, needs_parallel=True)
    sinogram, centre = views.pick(survey.mean), float(np.median(views.centres))
    first_view = survey.sinograms.angles.min()
    angles, first_bin = (views.angles - first_view) % 360 + first_view, survey.centre.bin - centre
    axes[0].set_title("Each view has the same mass")
    axes[1].set_title("The centre of mass follows a sinusoid")
    if len(angles) < 3 or sinogram.sum() <= 0 or scans.is_truncated(sinogram):
        for ax in axes:
            _say(ax, "this needs the whole shadow\nof an object in several views")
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


def _draw_shifts(ax: Axes, survey: Survey) -> None:
    ax.set_title("Shifts that align the views")
    if not (alignment := survey.alignment):
        _say(ax, "the views were left as they are")
        return
    ax.plot(survey.sinograms.angles, alignment.across, "o", color=DATA, ms=3, label="across")
    ax.plot(survey.sinograms.angles, alignment.along, "x", color=LAW, ms=4, label="along the axis")
    ax.set(xlabel="view (degrees)", ylabel="bins")
    ax.legend(frameon=False)


def _say(ax: Axes, text: str) -> None:
    ax.text(0.5, 0.5, text, ha="center", color="0.4", transform=ax.transAxes)
    ax.set(xticks=[], yticks=[])
