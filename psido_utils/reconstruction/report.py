"""Say what was assumed, one line for each topic."""

import warnings
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from .. import scans
from ..radon import covered_arc
from .guard import EXPLAINED, prefers_another_axis
from .plan import Grid, Views, first_view
from .solving import SliceSolver, Solution
from .survey import Survey

# Beam hardening and scatter leave less than this share of the data unexplained.
UNRELIABLE = 0.06
FAULTS = {"dead": "dead, stuck or not finite", "outliers": "outliers, which no object explains"}


def as_text(lines: dict[str, str]) -> str:
    """The lines, each after its topic."""
    return "\n".join(f"{topic:<8}{text}" for topic, text in lines.items())


def describe_plan(survey: Survey, solver: SliceSolver) -> dict[str, str]:
    """All that is settled before the work starts."""
    sinograms, scan, centre = survey.sinograms, survey.sinograms.scan, survey.centre
    source = f" ({scan.angle_source})" if scan.angle_source else ""
    lines = {
        "file": "; ".join(scan.notes),
        "scan": str(sinograms),
        "views": _views(solver.views, sinograms.angles) + source,
        "align": str(survey.alignment or ""),
        "centre": f"bin {centre.bin:.1f} of 0 to {sinograms.bins - 1} ({centre.source})",
        "misfit": str(survey.diagnosis),
        "grid": _grid(solver.grid),
        "scale": _scale(survey, solver),
    }
    return {topic: text for topic, text in lines.items() if text}


def _views(views: Views, users: np.ndarray) -> str:
    first = first_view(views.angles, users)
    last = first + covered_arc(views.angles, 360).span
    beam = "fan" if views.fan else "parallel"
    source = ", rebinned from a fan" if views.rebinned else ""
    return f"{len(views.angles)} {beam}-beam views from {first:.5g}° to {last:.5g}°{source}"


def _grid(grid: Grid) -> str:
    bins = "bin" if grid.pixel == 1 else "bins"
    text = f"{grid.rows}×{grid.size} pixels, each {grid.pixel:g} {bins} wide"
    if grid.library == "odl":
        return f"{text}, as [x, y] in ODL's square"
    if any(grid.origin):
        library = "MATLAB (counted from 1)" if grid.library == "matlab" else "scikit-image"
        text += f", with the axis on pixel {grid.size // 2} as in {library}"
    return text


def _scale(survey: Survey, solver: SliceSolver) -> str:
    if (coefficients := survey.sinograms.hardening) is not None:
        numbers = ":".join(f"{value:.5g}" for value in coefficients)
        source = "fitted" if solver.options.fits_hardening else "as given"
        return f"1 in the material, after correcting beam hardening by {numbers} ({source})"
    if solver.options.assumed_object:
        return "1 in the material"
    if solver.grid.library == "odl":
        return "attenuation per side of an ODL cell"
    return "attenuation per bin width" + (" at the axis" if survey.fan else "")


@dataclass
class Tally:
    """What became of the slices so far. ``example`` is the one with the most matter."""

    methods: Counter[str] = field(default_factory=Counter)
    notes: Counter[str] = field(default_factory=Counter)
    found: Counter[str] = field(default_factory=Counter)
    lams: list[float] = field(default_factory=list)
    rays: int = 0
    example: tuple[int, scans.Rays, Solution] = field(init=False)
    _most: float = -1

    def add(self, index: int, rays: scans.Rays, solution: Solution) -> None:
        """Count one more slice."""
        self.methods[solution.method] += 1
        self.notes.update(solution.notes)
        self.found.update(rays.found)
        self.rays += rays.values.size
        if solution.lam is not None:
            self.lams = [min([solution.lam, *self.lams]), max([solution.lam, *self.lams])]
        if (mass := abs(rays.values).sum()) > self._most:
            self.example, self._most = (index, rays, solution), mass

    def lines(self, solver: SliceSolver) -> dict[str, str]:
        """What only the work itself shows."""
        details = self._counted(self.methods)
        if self.lams:
            span = " to ".join(dict.fromkeys(f"{lam:.3g}" for lam in self.lams))
            details.append(f"λ = {span} from the noise")
        if solver.options.upper:
            details.append(f"the image at most {solver.options.upper:g}")
        if solver.engine and set(self.methods) != {"tv"}:
            details.append(f"on {solver.engine}")
        kinds = FAULTS | {"starved": "without a photon"}
        rays = [f"{self.found[k]} ignored ({text})" for k, text in kinds.items() if self.found[k]]
        if self.found["levelled"]:
            rays.append("a flat level beside the object subtracted")
        lines = {
            "rays": "; ".join(rays),
            "method": "; ".join([", ".join(details), *self._counted(self.notes)]),
            "fit": self._fit(),
        }
        return {topic: text for topic, text in lines.items() if text}

    def warn(self, survey: Survey, solver: SliceSolver) -> None:
        """Tell of faulty rays, and of an image that should explain the data and does not."""
        for kind, text in FAULTS.items():
            if count := self.found[kind]:
                warnings.warn(f"ignored {count} of {self.rays} rays: they are {text}", stacklevel=3)
        solution = self.example[2]
        should_fit = solution.method in ("tv", "psidonet-a") and not survey.diagnosis.warning
        is_free = not solver.options.given("lam", "iterations", "upper", "weights")
        if not (should_fit and is_free):
            return
        if solution.unexplained > UNRELIABLE:
            warnings.warn(
                f"the image leaves {solution.unexplained:.0%} of the data unexplained, so it is "
                "unreliable: check `angles`, `centre`, `layout`, `values` and `thickness`",
                stacklevel=3,
            )
        elif survey.centre.is_usual and survey.centre.warning and solution.unexplained > EXPLAINED:
            noise = solution.problem.errors(solution.solved)[1]
            if solution.unexplained > noise and prefers_another_axis(solution.problem):
                warnings.warn(survey.centre.warning, stacklevel=3)

    def _counted(self, counts: Counter[str]) -> list[str]:
        total = self.methods.total()
        return [
            text if count == total else f"{text} ({count} of {total} slices)"
            for text, count in counts.most_common()
        ]

    def _fit(self) -> str:
        index, _, solution = self.example
        if solution.method == "fbp" or not solution.solved.any():
            return ""
        left, noise = solution.problem.errors(solution.solved)
        image = "the image" if self.methods.total() == 1 else f"slice {index}"
        return f"{image} leaves a residual of {left:.1%} (noise {noise:.1%})"
