"""The objects that ΨDONet-A trains on. All but the pictures are drawn, without end."""

import numpy as np
import scipy.fft
from scipy import ndimage

from .. import phantoms
from ..geometry import pixel_centres

MOST_LEAVES = 400


def smooth_field(rng: np.random.Generator, size: int, waves: float) -> np.ndarray:
    """A random image of variance near 1, with about ``waves`` ups and downs across it."""
    frequencies = np.arange(int(4 * waves) + 2)
    phases = np.pi * np.outer(np.arange(size) / size, frequencies)
    phases += rng.uniform(0, 2 * np.pi, len(frequencies))
    weights = np.exp(-((frequencies / (2 * waves)) ** 2))
    basis = (np.cos(phases) * weights * np.sqrt(2 / np.sum(weights**2))).astype(np.float32)
    return basis @ rng.standard_normal((len(frequencies),) * 2, np.float32) @ basis.T


def ellipses(rng: np.random.Generator, size: int) -> np.ndarray:
    """The benchmark's ellipses, as a ``size`` × ``size`` image."""
    x, y = (axis.astype(np.float32) for axis in pixel_centres(size, 2 / size))
    image = np.zeros((size, size), np.float32)
    for ellipse in phantoms.random_ellipses(rng):
        rows, columns = abs(y[:, 0] - ellipse.y) <= ellipse.a, abs(x[0] - ellipse.x) <= ellipse.a
        image[np.ix_(rows, columns)] += ellipse.sample(x[:, columns], y[rows])
    return image


def _depth(rng: np.random.Generator, size: int, radius: float, reach: float) -> np.ndarray:
    """1 at the middle of a random oval, 0 on its outline and negative outside."""
    x, y = (axis.astype(np.float32) for axis in pixel_centres(size, 2 / size))
    distance, direction, tilt = np.sqrt(rng.random()), *rng.uniform(0, 2 * np.pi, 2)
    x = x - float(reach * distance * np.cos(direction))
    y = y - float(reach * distance * np.sin(direction))
    cos, sin = float(np.cos(tilt)), float(np.sin(tilt))
    flattening = min(rng.uniform(0.45, 1.3), 1)
    return 1 - np.sqrt((x * cos + y * sin) ** 2 + ((y * cos - x * sin) / flattening) ** 2) / radius


def body(rng: np.random.Generator, size: int) -> np.ndarray:
    """One large body, round or lumpy, with a shell, holes, inclusions, shading and grain."""
    radius = rng.uniform(0.5, 0.95)
    depth = _depth(rng, size, radius, 0.97 - radius)
    if rng.random() < 0.55:
        depth += rng.uniform(0.03, 0.15) * (smooth_field(rng, size, rng.uniform(0.7, 3)) - 0.7)
    value = min(rng.uniform(0.25, 1.4), 1)
    image = np.full((size, size), value, np.float32)

    def filling() -> float:
        return 0.0 if rng.random() < 0.55 else rng.uniform(0.1, 1)

    if rng.random() < 0.45:  # pores, or a second material
        pores = smooth_field(rng, size, rng.uniform(1, 6)) > rng.uniform(0.2, 1.5)
        image[pores & (depth > rng.uniform(0, 0.2))] = filling()
    for _ in range(rng.integers(0, 12)):
        small = radius * rng.uniform(0.03, 0.33)
        image[(_depth(rng, size, small, 0.85 * radius - small) > 0) & (depth > 0.05)] = filling()
    if rng.random() < 0.35:  # a shell of uneven thickness
        thickness = rng.uniform(0.03, 0.25) * (1 + 0.5 * smooth_field(rng, size, 1))
        image[depth < thickness] = rng.uniform(0.4, 1)
    if rng.random() < 0.5:  # a bright rim, as beam hardening leaves it
        image *= 1 + rng.uniform(0, 0.3) * np.exp(-abs(depth) / rng.uniform(0.04, 0.4))
    if rng.random() < 0.5:
        image *= 1 + rng.uniform(0, 0.06) * smooth_field(rng, size, rng.uniform(1, 20))
    image = np.maximum(image, 0) * (depth > 0)
    if rng.random() < 0.4:  # a real scanner blurs edges
        image = ndimage.gaussian_filter(image, rng.uniform(0.4, 1.3))
    return image


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    """A number that is as likely in each octave from ``low`` to ``high``."""
    return float(low * (high / low) ** rng.random())


def fractal(rng: np.random.Generator, size: int, exponent: float) -> np.ndarray:
    """Noise of variance 1 whose amplitude falls as ``1 / f ** exponent``, from 3 waves across."""
    waves = size * np.hypot(scipy.fft.fftfreq(size)[:, None], scipy.fft.rfftfreq(size))
    white = scipy.fft.rfft2(rng.standard_normal((size, size), np.float32))
    field = scipy.fft.irfft2(white / np.float32(np.hypot(waves, 3) ** exponent), (size, size))
    return field / field.std()


def _dead_leaves(rng: np.random.Generator, size: int, values: np.ndarray) -> np.ndarray:
    """Ovals that hide those below them: grains of one size, or of all sizes."""
    smallest, spread = max(size * log_uniform(rng, 0.008, 0.07), 1.5), log_uniform(rng, 1.1, 12)
    # Each octave of radii covers the same area, so that the image looks alike at every scale.
    radii = smallest / np.sqrt(rng.uniform(spread**-2, 1, MOST_LEAVES))
    radii = radii[np.cumsum(np.pi * radii**2) < rng.uniform(0.2, 1.5) * size**2]
    image, flattest = np.full((size, size), values[0]), min(rng.uniform(0.2, 1.3), 1)
    faces = rng.choice([5, 6, 7, 24, 24])  # crystals, or pebbles
    for radius in radii:
        middle = rng.uniform(0, size, 2)
        box = tuple(slice(max(int(x - radius), 0), min(int(x + radius) + 2, size)) for x in middle)
        rows, columns = np.ogrid[box]
        place = (rows - middle[0] + 1j * (columns - middle[1])) * np.exp(2j * np.pi * rng.random())
        place = place.real + 1j * place.imag / rng.uniform(flattest, 1)
        normals = np.exp(2j * np.pi * (np.arange(faces) + rng.uniform(0, 0.6, faces)) / faces)
        inside = np.multiply.outer(normals, place).real.max(axis=0) < 0.8 * radius
        image[box][inside] = rng.choice(values[1:])
    return image


def _cells(rng: np.random.Generator, size: int, values: np.ndarray) -> np.ndarray:
    """Voronoi cells with rounded corners: packed grains, or a foam if their walls are brighter."""
    width = max(size * log_uniform(rng, 0.04, 0.2), 7)
    is_seed = np.zeros((size, size), bool)
    is_seed.flat[rng.choice(size**2, round((size / width) ** 2))] = True
    nearest = ndimage.distance_transform_edt(~is_seed, return_distances=False, return_indices=True)
    cell = np.ravel_multi_index(nearest, is_seed.shape)
    is_wall = (cell != np.roll(cell, 1, 0)) | (cell != np.roll(cell, 1, 1))
    depth = ndimage.distance_transform_edt(~is_wall) / width
    depth = ndimage.uniform_filter(depth, round(rng.uniform(0.08, 0.3) * width))
    gap = np.quantile(depth, rng.uniform(0.1, 0.6)) * rng.lognormal(0, 0.2, size**2)[cell]
    return np.where(depth > gap, rng.choice(values[1:], size**2)[cell], values[0])


def _level_sets(rng: np.random.Generator, size: int, values: np.ndarray) -> np.ndarray:
    """A thresholded random field: pores in a solid, struts, or sheets that lie on each other."""
    if rng.random() < 0.25:
        field = smooth_field(rng, size, rng.uniform(0.3, 1)) * log_uniform(rng, 4, size / 10)
        field = np.sin(field + 0.5 * np.sin(0.62 * field))
    else:
        field = smooth_field(rng, size, log_uniform(rng, 1.5, size / 14))
        field = abs(field) if rng.random() < 0.3 else field
    levels = np.quantile(field, np.sort(rng.uniform(0.15, 0.85, min(len(values) - 1, 3))))
    return values[np.digitize(field, levels)]


def _pattern(rng: np.random.Generator, size: int) -> np.ndarray:
    """One of the three patterns, in a few materials, with its outlines bent and roughened."""
    count = rng.choice([2, 2, 3, 3, 4, 20])
    values = ((rng.permutation(count) + rng.uniform(0.1, 0.9, count)) / count).astype(np.float32)
    if rng.random() < 0.5:  # one of them is air
        values[rng.integers(2)] = 0
    image = (_dead_leaves, _cells, _level_sets)[rng.integers(3)](rng, size, values)
    shift = log_uniform(rng, 0.001, 0.012) * size * fractal(rng, size, rng.uniform(1.5, 2.5))
    rows, columns = np.ogrid[:size, :size]
    return image[(rows + shift).astype(int) % size, (columns + shift.T).astype(int) % size]


def material(rng: np.random.Generator, size: int) -> np.ndarray:
    """A sample of a textured material, as micro-CT shows it: blurred, fringed and grainy."""
    image = _pattern(rng, size)
    if rng.random() < 0.4:  # a second structure, in patches
        patches = fractal(rng, size, rng.uniform(1.7, 2.5)) > rng.uniform(0, 1)
        image = np.where(patches, _pattern(rng, size) if rng.random() < 0.5 else 1, image)
    if rng.random() < 0.12:  # faint contrast, as in soft tissue
        image = 0.5 + log_uniform(rng, 0.1, 0.5) * image
    if rng.random() < 0.6:
        image *= np.exp(log_uniform(rng, 0.02, 0.25) * fractal(rng, size, rng.uniform(0.8, 2.2)))
    if rng.random() < 0.3:  # a specimen smaller than the field
        image *= _depth(rng, size, rng.uniform(0.6, 0.9), 0.1) > 0.08 * smooth_field(rng, size, 2)
    image = ndimage.gaussian_filter(image, log_uniform(rng, 0.4, max(size / 100, 1)))
    if rng.random() < 0.25:  # the fringes of phase contrast
        image += rng.uniform(0.3, 1.5) * (image - ndimage.gaussian_filter(image, rng.uniform(1, 3)))
    if rng.random() < 0.65:  # structure that is too fine to resolve
        grain = ndimage.gaussian_filter(fractal(rng, size, rng.random()), rng.exponential(1))
        grain /= grain.std()
        image += log_uniform(rng, 0.015, 0.25) * (rng.uniform(0, 0.5) + abs(image) ** 0.5) * grain
    # Most samples are cylinders, and the others fill the grid to its corners.
    radius = rng.uniform(0.8, 1) if rng.random() < 0.88 else 2
    return np.maximum(image, 0) * (np.hypot(*pixel_centres(size, 2 / size)) < radius)


def lifted(rng: np.random.Generator, size: int) -> np.ndarray:
    """Contrast of both signs, lifted until none is negative, as a :class:`.Solver` lifts it."""
    first = (ellipses, body, material)[rng.integers(3)](rng, size)
    image = first - rng.uniform(0.2, 1) * ellipses(rng, size)
    return image - rng.uniform(1, 1.3) * image.min()


def with_insert(rng: np.random.Generator, image: np.ndarray) -> np.ndarray:
    """The image with one small piece of metal, far above its maximum of about 1."""
    is_metal = _depth(rng, len(image), rng.uniform(0.02, 0.08), 0.6) > 0
    return np.where(is_metal, np.float32(log_uniform(rng, 2, 8)), image)


def varied(rng: np.random.Generator, picture: np.ndarray, size: int) -> np.ndarray:
    """A square picture, mirrored, turned, zoomed and shifted at random, at ``size`` × ``size``."""
    turn = rng.normal(0, 0.1) if rng.random() < 0.4 else rng.uniform(0, 2 * np.pi)
    rotation = np.array([[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]])
    stretch = rng.uniform(0.85, 1.15) * rng.uniform(0.93, 1.07, 2) * rng.choice([-1, 1], 2)
    matrix = rotation * stretch * len(picture) / size
    middle = len(picture) * (0.5 + rng.uniform(-0.04, 0.04, 2))
    offset = middle - matrix @ [size / 2, size / 2]
    return ndimage.affine_transform(picture, matrix, offset, (size, size), np.float32, order=1)
