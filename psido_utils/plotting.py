"""The book's figure style, image panels, tables, and sliders that need no kernel."""

from __future__ import annotations

import base64
import html
import io
import math
import numbers
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from IPython.display import HTML
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from numpy.typing import ArrayLike

from .errors import InputError
from .geometry import Geometry

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#888888")
"""Okabe and Ito's palette, which colour-blind readers can tell apart."""


def use_style() -> None:
    """Give matplotlib the book's colours and sizes."""
    plt.rc("figure", figsize=(6.4, 3.6), dpi=110, facecolor="white")
    plt.rc("figure.constrained_layout", use=True)
    plt.rc("axes", prop_cycle=plt.cycler(color=COLOURS), titlesize=11)
    plt.rc("axes.spines", top=False, right=False)
    plt.rc("font", size=11)
    plt.rc("legend", frameon=False, fontsize=10)
    plt.rc("image", cmap="gray")


def panels(
    images: Mapping[str, ArrayLike],
    *,
    limits: tuple[float, float] | None = None,
    signed: bool = False,
    columns: int | None = None,
    label: str = "",
) -> Figure:
    """Draw titled images on one colour scale, with one colour bar named ``label``.

    The scale spans ``limits``, or else all the values. ``signed`` centres a diverging one on zero.
    """
    columns = columns or min(len(images), 4)
    rows = math.ceil(len(images) / (columns or 1))
    figure, axes = _grid(rows, columns, rows * _title_height(images))
    _draw(figure, axes, Row(images, limits, signed, label))
    return figure


def show(images: Mapping[str, ArrayLike], **options: Any) -> None:
    """Draw :func:`panels` and show them."""
    panels(images, **options)
    plt.show()


@dataclass(frozen=True)
class Row:
    """One row of a :func:`gallery`: images that share a colour scale.

    Attributes
    ----------
    images
        Arrays of shape (height, width) by title. None leaves a place empty.
    limits
        The ends of the colour scale. By default it spans the row's values.
    signed
        Whether to centre the scale on zero, with red above and blue below.
    label
        The name of the colour bar.
    titles
        Whether to show the titles. A row may do without if it repeats those above it.
    cmap
        The name of a matplotlib colour map, in place of grey or red and blue.
    """

    images: Mapping[str, ArrayLike | None]
    limits: tuple[float, float] | None = None
    signed: bool = False
    label: str = ""
    titles: bool = True
    cmap: str | None = None


def gallery(*rows: Row) -> Figure:
    """A figure of ``rows`` from top to bottom, each with its own colour scale and colour bar.

    Show it with ``plt.show()``, or return it to a :func:`slider`.
    """
    columns = max((len(row.images) for row in rows), default=0)
    headings = sum(_title_height(row.images) for row in rows if row.titles)
    figure, axes = _grid(len(rows), columns, 0.08 * len(rows) + headings)
    for index, row in enumerate(rows):
        _draw(figure, axes[index : index + 1], row)
    return figure


def _grid(rows: int, columns: int, extra_height: float) -> tuple[Figure, np.ndarray]:
    if not (rows and columns):
        raise InputError("there is no image to draw")
    side = min(3.2, 7.6 / columns)
    size = (side * columns + 0.9, side * rows + extra_height)
    return plt.subplots(rows, columns, figsize=size, squeeze=False, layout="compressed")


def _draw(figure: Figure, axes: np.ndarray, row: Row) -> None:
    """Fill a block of axes with images on one scale, and put its colour bar beside them."""
    arrays = [np.asarray(image) for image in row.images.values() if image is not None]
    if not arrays:
        raise InputError("there is no image to draw")
    if (limits := row.limits) is None:
        low, high = min(map(np.nanmin, arrays)), max(map(np.nanmax, arrays))
        limits = (-max(-low, high), max(-low, high)) if row.signed else (low, high)
    cmap = row.cmap or ("RdBu_r" if row.signed else "gray")
    for ax in axes.flat:
        ax.set_axis_off()
    for ax, (title, image) in zip(axes.flat, row.images.items(), strict=False):
        if image is not None:
            drawn = ax.imshow(np.asarray(image), cmap=cmap, clim=limits)
            ax.set_title(title if row.titles else "")
    figure.colorbar(drawn, ax=axes, label=row.label, aspect=15 * len(axes))


def _title_height(titles: Iterable[str]) -> float:
    """The room for the tallest title, in inches."""
    return 0.12 + 0.18 * max((title.count("\n") + 1 for title in titles), default=0)


def draw_sinogram(ax: Axes, sinogram: ArrayLike, geometry: Geometry, **options: Any) -> AxesImage:
    """Draw a sinogram of evenly spaced views, with labelled axes."""
    angles, edge = geometry.angles, geometry.bins / 2
    margin = (angles[-1] - angles[0]) / max(2 * len(angles) - 2, 1) or 0.5
    ax.set(xlabel="offset $s$ (bins)", ylabel="view $\\theta$ (degrees)")
    extent = (-edge, edge, angles[-1] + margin, angles[0] - margin)
    return ax.imshow(np.asarray(sinogram), extent=extent, aspect="auto", **options)


def _cell(value: object, digits: int) -> str:
    text = f"{value:z.{digits}f}" if isinstance(value, float | np.floating) else str(value)
    return text.replace("-", "−") if isinstance(value, numbers.Real) else text


def table(header: Sequence[str], rows: Iterable[Sequence[object]], digits: int = 3) -> HTML:
    """A table that scrolls sideways on a narrow screen. Floats get ``digits`` decimals."""

    def line(tag: str, cells: Sequence[object]) -> str:
        texts = (html.escape(_cell(cell, digits)) for cell in cells)
        return "<tr>" + "".join(f"<{tag}>{text}</{tag}>" for text in texts) + "</tr>"

    body = "".join(line("td", row) for row in rows)
    return HTML(
        '<div style="overflow-x:auto"><table class="psido-table">'
        f"<thead>{line('th', header)}</thead><tbody>{body}</tbody></table></div>"
    )


def slider(
    draw: Callable[[Any], Figure], values: Iterable[Any], *, label: str, alt: str, start: int = 0
) -> HTML:
    """Draw a figure for each value in advance, and let a slider choose between them.

    ``label`` is a format string for the value, such as ``"arc: {}°"``, and ``alt`` describes the
    figure for those who cannot see it. ``start`` is the index of the value that is shown first.
    """
    values = list(values)
    if not values:
        raise InputError("a slider needs at least one value")
    if not -len(values) <= start < len(values):
        raise InputError(f"a slider with {len(values)} values cannot start at index {start}")
    start %= len(values)
    frames, captions = [], []
    for index, value in enumerate(values):
        figure, encoded = draw(value), io.BytesIO()
        figure.savefig(encoded, format="webp", pil_kwargs={"quality": 90})
        plt.close(figure)
        captions.append(html.escape(label.format(value)))
        frames.append(
            f'<img src="data:image/webp;base64,{base64.b64encode(encoded.getvalue()).decode()}" '
            f'alt="{html.escape(alt)} ({captions[-1]})" data-caption="{captions[-1]}" '
            f'style="max-width:100%;display:{"block" if index == start else "none"}">'
        )
    move = (
        "const box=this.closest('.psido-slider'),frames=box.querySelectorAll('img');"
        "frames.forEach((f,i)=>f.style.display=i==this.value?'block':'none');"
        "box.querySelector('output').textContent=frames[this.value].dataset.caption"
    )
    return HTML(
        f'<div class="psido-slider">{"".join(frames)}<label style="display:block">'
        f'<input type="range" min="0" max="{len(frames) - 1}" value="{start}" autocomplete="off" '
        f'oninput="{move}" style="width:55%;vertical-align:middle"> '
        f"<output>{captions[start]}</output></label></div>"
    )
