"""Random acrylic discs with holes, like those of the Helsinki Tomography Challenge.

The kinds of hole were chosen with the four training discs and the seven test phantoms "a" in view.
Lengths are in pixels of the challenge's 512×512 grid, from its middle.
"""

from collections.abc import Callable

import numpy as np
from PIL import Image, ImageDraw
from scipy import ndimage

from ..any_scan.objects import smooth_field
from ..geometry import pixel_centres
from . import rim

RADIUS = 4 * rim.RADIUS
# Discs are drawn at half the challenge's resolution, which is twice the network's.
SIZE, PIXEL = 256, 2
PLACEMENT_TRIES = 150
# A hole that meets its neighbours is trimmed, and dropped if less than this share of it is left.
LEAST_KEPT = 0.88

Outline = Callable[[np.random.Generator], np.ndarray]


def _polar(turns: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """Points ``[point, 2]`` at these fractions of a full turn, and these distances."""
    angles = 2 * np.pi * turns
    return np.stack([radii * np.cos(angles), radii * np.sin(angles)], axis=1)


def _blob(rng: np.random.Generator, roughness: float) -> np.ndarray:
    turns, harmonics = np.arange(48) / 48, np.arange(2, 7)[:, None]
    phases = 2 * np.pi * (harmonics * turns + rng.random(harmonics.shape))
    heights = rng.normal(0, 2 * roughness / harmonics)
    return _polar(turns, np.exp(np.sum(heights * np.cos(phases), axis=0)))


def _polygon(rng: np.random.Generator, corners: int, jitter: float) -> np.ndarray:
    turns = (np.arange(corners) + 0.5 + rng.normal(0, jitter, corners)) / corners
    return _polar(turns, rng.normal(1.15, jitter, corners))


def _star(rng: np.random.Generator, arms: int, waist: float, blunt: float) -> np.ndarray:
    """Each arm has two corners at its tip, ``blunt`` apart, and then one at the waist."""
    tips = np.arange(arms) + 0.5 + rng.normal(0, 0.07, arms)
    lengths = rng.normal(1.35, 0.17, arms)
    turns = np.stack([tips - blunt, tips + blunt, np.arange(arms) + rng.normal(1, 0.06, arms)], 1)
    radii = np.stack([lengths, lengths, waist * rng.lognormal(0, 0.18, arms)], 1)
    return _polar(turns.ravel() / arms, radii.ravel())


def _random_kind(rng: np.random.Generator) -> tuple[Outline, float]:
    """A maker of like outlines of radius near 1, and how far they are stretched."""
    roughness, jitter = rng.uniform(0, 0.2), rng.uniform(0.02, 0.16)
    waist, blunt = rng.uniform(0.4, 0.85), rng.uniform(0.02, 0.14)
    arms = rng.choice([3, 4, 5, 6], p=[0.13, 0.7, 0.12, 0.05])
    kinds: list[tuple[float, Outline, float]] = [  # its share, the maker, the largest stretch
        (0.12, lambda rng: _blob(rng, 0.15 * roughness), 1.9),
        (0.14, lambda rng: _blob(rng, roughness), 2.0),
        (0.15, lambda rng: _blob(rng, roughness), 5.0),
        (0.15, lambda rng: _polygon(rng, 4, jitter), 3.0),
        (0.09, lambda rng: _polygon(rng, int(rng.integers(3, 8)), jitter), 2.2),
        (0.35, lambda rng: _star(rng, arms, waist, blunt), 2.6),
    ]
    _, outline, longest = kinds[rng.choice(len(kinds), p=[kind[0] for kind in kinds])]
    return outline, max(rng.uniform(0.4, 1) * longest, 1)


def _drawn(points: np.ndarray, side: int, border: int = 0) -> np.ndarray:
    canvas = Image.new("1", (side, side))
    pen, corners = ImageDraw.Draw(canvas), points.ravel().tolist()
    pen.polygon(corners, fill=1)
    if border:
        pen.line(corners + corners[:4], fill=1, width=2 * border + 1, joint="curve")
    return np.asarray(canvas)


def _scattered_holes(rng: np.random.Generator, allowed: np.ndarray) -> np.ndarray:
    """Holes that mostly share their kind, size and direction, and do not touch."""
    outline, stretch = _random_kind(rng)
    is_mixed, radius = rng.random() < 0.15, rng.triangular(10, 40, 62) / PIXEL
    direction, spread = rng.uniform(0, np.pi), rng.choice([0.1, 0.25, 2.0], p=[0.45, 0.35, 0.2])
    wanted, wall = rng.integers(3, 19), int(rng.integers(3, 9))
    holes, free = np.zeros_like(allowed), allowed.copy()
    for _ in range(PLACEMENT_TRIES):
        row, column = rng.integers(SIZE, size=2)
        while not free[row, column] and free.any():
            row, column = rng.integers(SIZE, size=2)
        if is_mixed:
            outline, stretch = _random_kind(rng)
        root = np.sqrt(stretch * rng.lognormal(0, 0.15))
        points = outline(rng) * [root, 1 / root] * radius * rng.lognormal(0, 0.2)
        points[:, 1] += rng.normal(0, 0.07) * points[:, 0] ** 2 / (radius * root)  # a slight bend
        turn = rng.normal(direction, spread)
        points = points @ [[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]]
        points += [column, row]
        hole = _drawn(points, SIZE)
        if np.count_nonzero(hole & free) >= LEAST_KEPT * np.count_nonzero(hole):
            holes |= hole & free
            free &= ~_drawn(points, SIZE, wall)
            wanted -= 1
        if not wanted:
            break
    return holes


def _cells(rng: np.random.Generator, allowed: np.ndarray) -> np.ndarray:
    """The cells of a Voronoi diagram, with thin walls between them."""
    seeds: list[np.ndarray] = []
    apart = rng.uniform(55, 130)
    for seed in rng.uniform(-190, 190, (40, 2)):
        if np.hypot(*seed) < 190 and all(np.hypot(*(seed - other)) > apart for other in seeds):
            seeds.append(seed)
    x, y = pixel_centres(SIZE, PIXEL)
    # The cell of a point is that of the nearest seed, in a direction that may be stretched.
    stretch = rng.choice([1, rng.uniform(0.5, 2)])
    nearest = np.argmin([(x - a) ** 2 * stretch + (y - b) ** 2 for a, b in seeds], axis=0)
    borders = (nearest != np.roll(nearest, 1, 0)) | (nearest != np.roll(nearest, 1, 1))
    is_open = rng.random(len(seeds)) < rng.uniform(0.7, 1.4)
    is_wall = ndimage.distance_transform_edt(~borders) <= rng.uniform(1.5, 6)
    return allowed & is_open[nearest] & ~is_wall


def random_disc(seed: int | np.random.Generator) -> np.ndarray:
    """Draw a disc with holes, as ``[256, 256]``: the share of each pixel that is acrylic.

    >>> disc = random_disc(0)
    >>> disc.shape, float(disc.min()), float(disc.max())
    ((256, 256), 0.0, 1.0)
    """
    rng = np.random.default_rng(seed)
    x, y = pixel_centres(SIZE, PIXEL)
    centre = np.clip(rng.normal(0, 6, 2), -15, 15)
    depth = rng.normal(RADIUS, 0.3) - np.hypot(x - centre[0], y - centre[1])
    allowed = depth > rng.uniform(15, 50)
    kind = rng.random()
    if kind < 0.1:
        holes = _cells(rng, allowed)
    elif kind < 0.16:
        holes = allowed & (smooth_field(rng, SIZE, rng.uniform(2, 6)) > rng.uniform(0, 1))
    else:
        holes = _scattered_holes(rng, allowed)
    # Blurring and cutting at one half rounds the corners; the ramp leaves edges one pixel wide.
    rounding = rng.uniform(1.2, 3.2)
    blurred = ndimage.gaussian_filter(holes.astype(np.float32), rounding)
    air = np.clip(0.5 + (blurred - 0.5) * rounding * np.sqrt(2 * np.pi), 0, 1)
    return (np.clip(0.5 + depth / PIXEL, 0, 1) * (1 - air)).astype(np.float32)
