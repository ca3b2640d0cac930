"""The book's figure style, image panels, tables, and sliders that need no kernel."""

from __future__ import annotations

import base64
import html
import io
import math
import numbers
from collections.abc import Callable, Iterable, Mapping, Sequence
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
    arrays = {title: np.asarray(image) for title, image in images.items()}
    if not arrays:
        raise InputError("there is no image to draw")
    if limits is None:
        low, high = min(map(np.nanmin, arrays.values())), max(map(np.nanmax, arrays.values()))
        limits = (-max(-low, high), max(-low, high)) if signed else (low, high)
    columns = columns or min(len(arrays), 4)
    rows, side = math.ceil(len(arrays) / columns), min(3.2, 7.6 / columns)
    title_height = 0.12 + 0.18 * max(title.count("\n") + 1 for title in arrays)
    size = (side * columns + 0.9, (side + title_height) * rows)
    figure, axes = plt.subplots(rows, columns, figsize=size, squeeze=False, layout="compressed")
    for ax in axes.flat:
        ax.set_axis_off()
    for ax, (title, array) in zip(axes.flat, arrays.items(), strict=False):
        drawn = ax.imshow(array, cmap="RdBu_r" if signed else "gray", clim=limits)
        ax.set_title(title)
    figure.colorbar(drawn, ax=axes, label=label, aspect=15 * rows)
    return figure


def show(images: Mapping[str, ArrayLike], **options: Any) -> None:
    """Draw :func:`panels` and show them."""
    panels(images, **options)
    plt.show()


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
