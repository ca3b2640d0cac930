"""Block diagrams of networks, in one style: fixed parts are square and learned ones rounded."""

from itertools import pairwise
from typing import Any

import matplotlib.pyplot as plt
from matplotlib.patches import FancyArrowPatch, FancyBboxPatch

from .errors import InputError

Point = tuple[float, float]

# The shapes differ as well as the colours, so that a grey print tells the kinds apart.
_LOOKS: dict[str, dict[str, Any]] = {
    "fixed": {"boxstyle": "square,pad=0", "fc": "#D6E9F5", "ec": "#0072B2"},
    "learned": {"boxstyle": "round,pad=0,rounding_size=0.14", "fc": "#FBE3D1", "ec": "#D55E00"},
    "sum": {"boxstyle": "circle,pad=0", "fc": "white", "ec": "black"},
    "label": {"boxstyle": "square,pad=0", "fc": "none", "ec": "none"},
}


class Diagram:
    """Boxes joined by arrows, on the axes ``ax``. Lengths are inches from the lower left."""

    def __init__(self, width: float, height: float) -> None:
        self.figure = plt.figure(figsize=(width, height), layout="none")
        self.ax = self.figure.add_axes((0, 0, 1, 1), xlim=(0, width), ylim=(0, height))
        self.ax.set_axis_off()

    def box(
        self,
        x: float,
        y: float,
        text: str,
        kind: str = "fixed",
        *,
        width: float = 0.5,
        height: float = 0.44,
    ) -> FancyBboxPatch:
        """Draw ``text`` in a box about ``(x, y)``, and return the box, for :meth:`arrows`.

        ``kind`` is ``"fixed"``, ``"learned"``, ``"sum"`` (a circle) or ``"label"`` (no outline).
        """
        if kind not in _LOOKS:
            raise InputError(f"`kind` must be one of {', '.join(_LOOKS)}, not {kind!r}")
        corner = (x - width / 2, y - height / 2)
        patch = FancyBboxPatch(corner, width, height, zorder=2, **_LOOKS[kind])
        self.ax.add_patch(patch)
        self.ax.text(x, y, text, ha="center", va="center", size=13)
        return patch

    def plus(self, x: float, y: float) -> FancyBboxPatch:
        """Draw the circle that adds its inputs, as :meth:`box` does."""
        return self.box(x, y, "+", "sum", width=0.28, height=0.28)

    def note(self, x: float, y: float, text: str) -> None:
        """Write a small remark, centred on a point."""
        self.ax.text(x, y, text, ha="center", va="center", size=11, color="0.25")

    def arrows(self, *stops: FancyBboxPatch | Point, **style: Any) -> None:
        """Join the stops in turn, with an arrowhead at each box and a plain corner at each point.

        ``style`` goes to matplotlib's ``FancyArrowPatch``, such as ``color`` or ``linestyle``.
        """
        style.setdefault("color", "black")
        for start, end in pairwise(stops):
            (tail, tail_box), (head, head_box) = _place(start), _place(end)
            arrow = FancyArrowPatch(
                tail,
                head,
                arrowstyle="-|>" if head_box else "-",
                patchA=tail_box,
                patchB=head_box,
                shrinkA=0,
                shrinkB=0,
                mutation_scale=11,
                **style,
            )
            self.ax.add_patch(arrow)


def _place(stop: FancyBboxPatch | Point) -> tuple[Point, FancyBboxPatch | None]:
    """The middle of a stop, and its box if it has one."""
    if not isinstance(stop, FancyBboxPatch):
        return stop, None
    return (stop.get_x() + stop.get_width() / 2, stop.get_y() + stop.get_height() / 2), stop
