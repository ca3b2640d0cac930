"""Projection matching: move each view until it agrees with what the others predict.

The object is taken for a Gaussian random field. Its coarse sinogram ``m`` is then Gaussian, with a
covariance ``K`` in closed form, and ``mᵀ K⁻¹ m`` is the cost of the best image for these views. So
we minimise that over the shifts, and no image is ever made. The object may leave the field.
"""

import itertools
import math
import warnings
from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy import ndimage
from scipy.optimize import minimize
from skimage.registration import phase_cross_correlation

from ...geometry import centred_axis
from ...noise import estimate_noise
from .consistency import binned, sinusoids

SAMPLES = (10, 10, 20, 64)  # across a view, from coarse to fine
MOST_STEPS = 30  # at each of these
NUDGE = 1e-5  # bins, for derivatives
BLUR = 0.6  # of the samples' spacing
MOST_VIEWS = 91  # K is dense, so further views are matched to their neighbours among these
FEWEST_SLICES = 12  # fewer show neither a shift along the axis nor a tilt
# Shifts must remove this many times what they would by chance, and what they leave unexplained.
IMPROVEMENT = 8
NOISES = np.logspace(-1, -6, 6)  # variances, as shares of the field's
# A slab has no Gaussian tails, whose matter would excuse slow shifts. So the last stage takes this
# share of the likeliest depth, and allows at least this much noise.
SLAB_DEPTH, SLAB_NOISE = 0.65, 0.02


class _Field(NamedTuple):
    """A kind of object: its width and depth, in detectors, and its blobs' widths, in blurs."""

    extent: tuple[float, float]
    blobs: tuple[float, ...]


BODIES = [_Field((radius, radius), (0.5, 2, 6)) for radius in (0.1, 0.2, 0.5)]
SLABS = [_Field((1.5, depth), (0.5, 2)) for depth in (0.03, 0.05, 0.08, 0.13, 0.2)]


def rotation(tilt: float) -> np.ndarray:
    """From (along, across) an axis that is tilted by so many radians, to (slice, bin)."""
    return np.array([[math.cos(tilt), -math.sin(tilt)], [math.sin(tilt), math.cos(tilt)]])


class _Sampler:
    """Gaussian means of the views, on a coarse grid about the axis.

    ``moves`` is ``[4, view]``: the shifts along the axis and across it, a level, and the tilt.
    """

    def __init__(self, views: np.ndarray, count: int, moves: np.ndarray, is_wide: bool) -> None:
        self.size = size = np.array(views.shape[1:])
        half = (size - 1) / 2
        spacing = np.minimum(size[1] / count, [max(size[0] / 8, 1), math.inf])
        self.blurs, factors = BLUR * spacing, (spacing // 8 * 2 + 1).astype(int)
        self.factors = factors
        self.views = ndimage.gaussian_filter(
            binned(views, *factors), self.blurs / factors, mode="nearest", axes=(1, 2)
        )
        # Keep to what all views have measured. Air beside the object needs no measuring.
        inset = 2 * self.blurs + abs(math.sin(moves[3, 0])) * half[::-1]
        low = np.minimum(inset - half - moves[:2].min(axis=1), -half / 3)
        high = np.maximum(half - inset - moves[:2].max(axis=1), half / 3)
        if not is_wide:
            low[1], high[1] = -half[1], half[1]
        self.z, self.s = (
            centred_axis(1 + int((last - first) / step), step) + (first + last) / 2
            for first, last, step in zip(low, high, spacing, strict=True)
        )

    def __call__(self, moves: np.ndarray, which: np.ndarray) -> np.ndarray:
        """The samples of these views, ``[view, bin, slice]``."""
        grid, samples = np.stack(np.meshgrid(self.z, self.s), axis=-1), []
        for view, (*shift, level, tilt) in zip(which, moves.T, strict=True):
            places = (grid + shift) @ rotation(tilt).T + (self.size - self.factors) / 2
            indices = np.moveaxis(places / self.factors, -1, 0)
            picture = self.views[view]
            samples.append(
                level + ndimage.map_coordinates(picture, indices, mode="nearest", prefilter=False)
            )
        return np.array(samples)

    def linearise(self, moves: np.ndarray, which: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The samples, and their derivatives by each of the four moves."""
        m = self(moves, which)
        along, across = (
            (self(moves + NUDGE * np.eye(4)[:, [k]], which) - m) / NUDGE for k in (0, 1)
        )
        z, s = self.z + moves[0, :, None, None], self.s[:, None] + moves[1, :, None, None]
        return m, np.array([along, across, np.ones_like(m), z * across - s * along])


def _covariance(sample: _Sampler, angles: np.ndarray, field: _Field) -> np.ndarray:
    """``K`` without noise. A slab faces the middle of the arc."""
    rays = sinusoids(angles - (angles[0] + angles[-1]) / 2)[:, 1:] * field.extent * sample.size[1]
    shared, s = rays @ rays.T, sample.s
    K = np.zeros((len(angles), len(s), len(angles), len(s)))
    for blob, view in itertools.product(field.blobs, range(len(angles))):
        # Two rays share the blobs that both hit: a normal density in their two offsets.
        own = shared.diagonal()[:, None] + sample.blurs[1] ** 2 * (1 + blob**2)
        both, first = shared[view, :, None], s[:, None, None]
        determinant = own[view] * own - both**2
        exponent = (first * both / own[view] - s) ** 2 * (own[view] / determinant)
        exponent += first**2 / own[view]
        K[view] += np.exp(-exponent.clip(max=100) / 2) * (blob**2 / np.sqrt(determinant))
    square = K.reshape(len(angles) * len(s), -1)
    return square / square.diagonal().mean()


def _factor(K: np.ndarray, sample: _Sampler, noise: float) -> np.ndarray:
    """The Cholesky factor of ``K`` with blurred noise added."""
    block = noise * np.exp(-((np.subtract.outer(sample.s, sample.s) / sample.blurs[1] / 2) ** 2))
    noisy = K.copy()
    for start in range(0, len(K), len(block)):
        noisy[start : start + len(block), start : start + len(block)] += block
    return scipy.linalg.cholesky(noisy.T, lower=True, overwrite_a=True, check_finite=False)


def _likeliest(
    sample: _Sampler, candidates: list[np.ndarray], angles: np.ndarray, fields: list[_Field]
) -> tuple[_Field, float, int]:
    """The field, the noise and the one of these samples that are most probable together."""
    costs = {}
    for field in fields:
        K = _covariance(sample, angles, field)
        for noise in NOISES:
            L = _factor(K, sample, noise)
            for index, m in enumerate(candidates):
                white = scipy.linalg.solve_triangular(L, m.reshape(len(K), -1), lower=True)
                costs[field, noise, index] = np.log(np.linalg.norm(white) * L.diagonal()).mean()
    return min(costs, key=costs.__getitem__)


def _times(Q: np.ndarray, m: np.ndarray) -> np.ndarray:
    return (Q @ m.reshape(len(Q), -1)).reshape(m.shape)


def _descend(
    sample: _Sampler,
    Q: np.ndarray,
    moves: np.ndarray,
    which: np.ndarray,
    angles: np.ndarray,
    offset: float,
) -> np.ndarray:
    """The moves that minimise ``mᵀ Q m``, with a wish for small shifts."""
    views, is_thick = len(which), sample.size[0] >= FEWEST_SLICES
    # Moving the object itself changes nothing, so those directions are left out.
    waves, null_space = sinusoids(angles).T, scipy.linalg.null_space
    free = null_space(waves[:1]) * is_thick, null_space(waves[1:]), np.eye(views)
    basis = scipy.linalg.block_diag(*free, np.ones((views, 1)) * is_thick)
    basis = basis[:, basis.any(axis=0)]
    prior = np.repeat([*(moves[:2].std(axis=1) / 2 + sample.blurs / 4) ** -2, 0, 1], views)
    home = np.repeat([0, offset, 0, 0], views)

    # The Gauss-Newton matrix makes the problem round. It is too stiff to give the steps itself.
    m, slopes = sample.linearise(moves, which)
    energy, H = np.mean(m * _times(Q, m)), np.zeros((4, views, 4, views))
    for view, columns in enumerate(np.split(Q, views)):
        pulled = (columns.T @ np.hstack([*slopes[:, view]])).reshape(views, len(sample.s), 4, -1)
        H[:, view] = np.einsum("avsz,vsbz->bav", slopes, pulled) / energy
    values, vectors = np.linalg.eigh(basis.T @ (H.reshape(len(prior), -1) + np.diag(prior)) @ basis)
    steps = basis @ vectors / np.sqrt(values)

    def cost(y: np.ndarray) -> tuple[float, np.ndarray]:
        x = moves.ravel() + steps @ y
        m, slopes = sample.linearise(x.reshape(4, -1), which)
        pulled = _times(Q, m)
        now = np.mean(m * pulled)
        gradient = np.sum(slopes * pulled, axis=(2, 3)).ravel() / now + prior * (x - home)
        return (m.size * np.log(now / energy) + prior @ (x - home) ** 2) / 2, gradient @ steps

    # L-BFGS starts with a step of length one, so we make that the Gauss-Newton step.
    length = max(math.hypot(*cost(np.zeros(len(values)))[1]), 1)
    steps *= length
    options = {"maxfun": MOST_STEPS, "ftol": 0, "gtol": 0.01 * length}
    fit = minimize(cost, np.zeros(len(values)), jac=True, method="L-BFGS-B", options=options)
    return moves + (steps @ fit.x).reshape(4, -1)


def _follow(sample: _Sampler, moves: np.ndarray, chosen: np.ndarray, angles: np.ndarray) -> None:
    """Match each further view to the chosen views on either side of it."""
    known = sample(moves[:, chosen], chosen)
    moves[3] = moves[3, 0]
    free = slice(0 if sample.size[0] >= FEWEST_SLICES else 1, 3)
    for view in np.setdiff1d(np.arange(len(angles)), chosen):
        after = np.searchsorted(chosen, view)
        share = np.interp(angles[view], angles[chosen[after - 1 : after + 1]], [0, 1])
        target = (1 - share) * known[after - 1] + share * known[after]
        for _ in range(2):  # Gauss-Newton steps
            m, slopes = sample.linearise(moves[:, view, None], view[None])
            step = np.linalg.lstsq(slopes.reshape(4, -1)[free].T, (target - m).ravel(), 1e-4)[0]
            moves[free, view] += step


def _chained(views: np.ndarray, angles: np.ndarray) -> np.ndarray:
    """Rough shifts of any size, ``[2, view]``, from correlating each view with the one before."""
    from scipy.signal.windows import tukey  # only now, since it is slow to import

    taper = np.outer(*(tukey(length + 2)[1:-1] for length in views.shape[1:]))
    pictures = (taper * (view - np.average(view, weights=taper)) for view in views)
    with warnings.catch_warnings(action="ignore"):  # of a blank view, whose shift is zero
        steps = [
            phase_cross_correlation(later, earlier, normalization=None)[0]
            for earlier, later in itertools.pairwise(pictures)
        ]
    along, across = np.cumsum([(0, 0), *steps], axis=0).T
    # The object's own motion adds up too, but slowly.
    waves = np.hstack([sinusoids(order * angles) for order in (1, 2, 3)])
    along = along * (views.shape[1] >= FEWEST_SLICES)
    return np.array([along - along.mean(), across - waves @ np.linalg.lstsq(waves, across)[0]])


def match_projections(
    views: np.ndarray, angles: np.ndarray, offset: float, is_wide: bool
) -> np.ndarray | None:
    """Align ``[view, slice, bin]``, whose ``angles`` ascend.

    The axis is about ``offset`` bins from the middle, and ``is_wide`` says that the object leaves
    the field. Returns the sampler's moves, or ``None`` if they do not explain the misfit.
    """
    chosen = np.linspace(0, len(views) - 1, min(len(views), MOST_VIEWS)).round().astype(int)
    unmoved, theta = np.zeros((4, len(views))), angles[chosen]
    unmoved[1], unmoved[2] = offset, -views.mean(axis=(1, 2)) * is_wide
    starts = [unmoved]
    if is_wide:  # blur hides grains, where an outline would still show the way
        starts.insert(0, unmoved + np.pad(_chained(views, angles), [(0, 2), (0, 0)]))
    fields = BODIES + SLABS if is_wide else BODIES
    for stage, count in enumerate(SAMPLES):
        sample = _Sampler(views, min(count, views.shape[2] // 2), starts[0], is_wide)
        if count < SAMPLES[-1]:  # at the finest, to choose would take long
            candidates = [sample(start[:, chosen], chosen) for start in starts]
            field, noise, best = _likeliest(sample, candidates, theta, fields)
        if stage == 1:  # the starts have had a try
            fields, starts = [field], [starts[best]]
        if field in SLABS and count == SAMPLES[-1]:
            field = field._replace(extent=(field.extent[0], SLAB_DEPTH * field.extent[1]))
            noise = max(noise, SLAB_NOISE)
        L = _factor(_covariance(sample, theta, field), sample, noise)
        Q = scipy.linalg.lapack.dpotri(L, lower=True, overwrite_c=True)[0].T
        Q += np.triu(Q, 1).T
        for moves in starts:
            moves[:, chosen] = _descend(sample, Q, moves[:, chosen], chosen, theta, offset)
            _follow(sample, moves, chosen, angles)

    # One axis for all views is no alignment, wherever it lies.
    steady, waves = moves * [[0], [0], [1], [0]], sinusoids(angles)
    steady[1] = waves @ np.linalg.lstsq(waves, moves[1])[0]
    unaligned, aligned = (sample(x[:, chosen], chosen) for x in (steady, moves))
    before, after = (noise * np.mean(m * _times(Q, m)) for m in (unaligned, aligned))
    white = estimate_noise(views[chosen, views.shape[1] // 2]) ** 2
    white /= np.prod(np.minimum(2 * math.sqrt(math.pi) * sample.blurs, sample.size))
    # Bins may share their noise, and then only the air shows it.
    air = 0 if is_wide else np.diff(aligned[:, [1, -2]], axis=0).var() / 2
    chance, unexplained = after / aligned[0].size, max(after - 2 * max(white, air), 0)
    return moves if before - after > IMPROVEMENT * (chance + unexplained) else None
