"""Draw the picture that opens the book and the README: ``python -m tools.opening``."""

from __future__ import annotations

import matplotlib.pyplot as plt

import psido_utils as pu
from psido_utils import methods, plotting

from . import book

PICTURE = book.ROOT / "book" / "_static" / "opening.png"


def main() -> None:
    pu.quiet_tensorflow()
    plotting.use_style()
    scans = pu.Dataset("validation")
    truth, sinogram = scans[0]  # The first, so as not to choose a flattering one.
    names = {"fbp": "filtered backprojection", "ista": "ISTA", "psidonet-o": "ΨDONet-O"}
    images = {}
    for method, name in names.items():
        image = methods.reconstructor(method, scans.geometry)(sinogram)
        images[f"{name}\nerror {pu.relative_error(truth, image):.0%}"] = image
    images["the true object\n"] = truth

    figure, axes = plt.subplots(1, len(images), figsize=(8.4, 2.75))
    for ax, (title, image) in zip(axes, images.items(), strict=True):
        ax.imshow(image, clim=(0, 1))
        ax.set_title(title)
        ax.set_axis_off()
    figure.savefig(PICTURE, dpi=160)
    print(f"Wrote {PICTURE.relative_to(book.ROOT)}")


if __name__ == "__main__":
    main()
