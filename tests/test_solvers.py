"""The solvers against optimality conditions, and the benchmark against its specification."""

import numpy as np
import pytest
from skimage.data import camera
from skimage.restoration import denoise_tv_chambolle

import psido_utils as pu
from psido_utils.phantoms import add_noise, ellipse_sinogram, random_ellipses
from psido_utils.solvers import divergence, gradient, normalised
from psido_utils.solvers.preconditioner import dct, idct, majorant

SMALL = pu.Dataset("validation", pu.Geometry(16, range(30, 150, 4)))
R, W, (TRUTHS, DATA) = SMALL.radon, pu.Wavelets(16), SMALL.take(2)


@pytest.mark.parametrize("solve, options", [(pu.ista, {"step": 1.5}), (pu.fista, {})])
def test_the_limit_meets_the_optimality_conditions(solve, options):
    lam = 0.01
    u = solve(R, DATA[0], lam=lam, iterations=1500, **options)
    normal, b = normalised(R, DATA[0])
    w, pull = W(u), W(b - normal(u))
    support = abs(w) > 1e-5
    assert 5 < support.sum() < 200
    np.testing.assert_allclose(pull[support], lam * np.sign(w[support]), atol=2e-3 * lam)
    assert abs(pull[~support]).max() < 1.002 * lam


def test_perturbed_ista_with_the_right_operator_is_ista():
    normal, b = normalised(R, DATA[0])
    options = {"lam": 1e-3, "step": 1.0, "iterations": 20}
    w = pu.perturbed_ista(lambda w: W(normal(W.adjoint(w))), W(b), **options)
    np.testing.assert_allclose(W.adjoint(w), pu.ista(R, DATA[0], **options), atol=1e-5)


@pytest.mark.parametrize("stopping, power", [("squared", 2), ("norm", 1)])
def test_ista_stops_when_the_rule_first_holds_for_each_image(stopping, power):
    seen, options = [], {"tol": 2e-3, "stopping": stopping, "iterations": 1000}
    alone = pu.ista(R, DATA[0], callback=seen.append, **options)
    changes = [pu.relative_error(*pair) ** power for pair in zip(seen, seen[1:], strict=False)]
    assert changes[-1] < 2e-3 <= min(changes[:-1])
    np.testing.assert_allclose(pu.ista(R, DATA, **options)[0], alone, atol=1e-5)


def test_tv_with_the_identity_is_scikit_images_denoiser():
    noisy = TRUTHS[0] + 0.1 * np.random.default_rng(0).normal(size=(16, 16))
    identity = pu.Convolution([[1]], size=16)
    theirs = denoise_tv_chambolle(noisy, weight=0.05, eps=1e-12, max_num_iter=3000)
    np.testing.assert_allclose(
        pu.tv(identity, noisy, lam=0.05, nonnegative=False), theirs, atol=1e-3
    )
    assert theirs.min() < 0 <= pu.tv(identity, noisy, lam=0.05).min()


def tv_by_plain_steps(operator, data, lam, upper):
    """Condat and Vũ's iteration with a dense matrix and no preconditioner: slow, and sure."""
    normal, b = normalised(operator, data)
    matrix = normal(np.eye(b.size).reshape(-1, *b.shape)).reshape(b.size, b.size)
    u, y = np.zeros(b.shape), np.zeros((2, *b.shape))
    for _ in range(4000):
        descent = (matrix @ u.ravel()).reshape(b.shape) - b - divergence(y)
        previous, u = u, np.clip(u - descent / 0.75, 0, upper)
        y += gradient(2 * u - previous) / 40
        y *= lam / np.maximum(np.hypot(*y), lam)
    return u


OPERATORS = {
    "a wedge off the axes": pu.Radon(pu.Geometry(16, range(17, 107, 3))),
    "a short arc": pu.Radon(pu.Geometry(16, range(-100, -60, 2))),
    "a full turn of few views": pu.Radon(pu.Geometry(16, range(0, 360, 40))),
    "a narrow detector": pu.Radon(pu.Geometry(16, range(0, 180, 6), bins=15)),
    "a fan": pu.Radon(pu.Geometry(16, range(200, 290, 3), fan=pu.Fan(40, 20))),
    "a diagonal blur": pu.Convolution(np.diag([1, 2, 3, 0, 1]) / 7, size=16),
}


@pytest.mark.parametrize("upper", [None, 0.4])
@pytest.mark.parametrize("name", OPERATORS)
def test_tv_finds_the_minimiser(name, upper):
    operator, lam = OPERATORS[name], 2e-3
    data = add_noise(operator(TRUTHS[0]))
    expected = tv_by_plain_steps(operator, data, lam, upper)
    assert upper is None or expected.max() == upper
    settled, long = (pu.tv(operator, data, lam=lam, upper=upper, iterations=n) for n in (None, 900))
    assert pu.relative_error(expected, settled) < 1e-2
    assert pu.relative_error(expected, long) < 2e-3
    assert settled.min() >= 0 and settled.max() <= np.float32(upper or np.inf)


@pytest.mark.parametrize("name", OPERATORS)
def test_the_preconditioner_lies_above_the_normal_operator(name):
    normal = OPERATORS[name].normal
    root = np.sqrt(majorant(normal, (16, 16))).ravel()
    matrix = dct(normal(idct(np.eye(256).reshape(256, 16, 16)))).reshape(256, 256)
    assert 0.99 < np.linalg.norm(matrix / np.outer(root, root), 2) < 1.2


def test_tv_settles_early_on_the_benchmark():
    data, seen = pu.Dataset("validation"), []
    truth, sinogram = data[2]
    image = pu.tv(data.radon, sinogram, callback=seen.append)
    assert len(seen) < 90 and seen[-1] is image
    limit = pu.tv(data.radon, sinogram, iterations=300)
    assert pu.psnr(truth, image) > pu.psnr(truth, limit) - 0.1


def test_tv_scales_with_the_data_and_treats_each_image_by_itself():
    alone = pu.tv(R, DATA[0])
    np.testing.assert_allclose(pu.tv(R, 1e4 * DATA[0], lam=3) / 1e4, alone, atol=1e-3)
    first, _, empty = pu.tv(R, [DATA[0], 50 * DATA[1], 0 * DATA[0]])
    np.testing.assert_allclose(first, alone, atol=1e-4)
    assert not empty.any()


def test_an_upper_bound_for_each_pixel_confines_the_object():
    outline = TRUTHS[0] > 0
    image = pu.tv(R, DATA[0], upper=outline)
    assert not image[~outline].any()
    assert pu.psnr(TRUTHS[0], image) > pu.psnr(TRUTHS[0], pu.tv(R, DATA[0]))


@pytest.mark.parametrize("upper", [-1, np.nan, "one", np.ones(3)])
def test_an_impossible_upper_bound_is_refused(upper):
    with pytest.raises(pu.InputError, match="upper"):
        pu.tv(R, DATA[0], upper=upper)


def test_data_that_are_not_finite_are_refused():
    with pytest.raises(pu.InputError, match="not finite"):
        pu.tv(R, DATA[0] * np.nan)


def test_samples_follow_the_law_and_their_own_seeds():
    data = pu.Dataset("test")
    image, sinogram = data[3]
    np.testing.assert_array_equal(sinogram, pu.Dataset("test").take(4)[1][3])
    assert not np.array_equal(image, pu.Dataset("train")[3][0])
    assert np.std(sinogram[:, :20]) / data.radon(image).max() == pytest.approx(0.015, rel=0.06)
    drawn = [random_ellipses(seed) for seed in range(200)]
    assert {len(ellipses) for ellipses in drawn} == set(range(6, 17))
    for e in (ellipse for ellipses in drawn for ellipse in ellipses):
        assert 0.04 <= e.a <= 0.3 and 0.2 <= e.b / e.a <= 1 and 0.3 <= e.value <= 1
        assert np.hypot(e.x, e.y) <= 0.95 - e.a and np.hypot(*e.slope) <= 0.5
    assert ellipse_sinogram(drawn[0], data.geometry).min() == 0


def test_a_damaged_cache_entry_is_made_anew(tmp_path, monkeypatch):
    monkeypatch.setenv("PSIDO_CACHE", str(tmp_path))
    data = pu.Dataset("validation", SMALL.geometry)
    data.pairs([1])
    (entry,) = tmp_path.rglob("*.npy")
    entry.write_bytes(entry.read_bytes()[:200])
    np.testing.assert_allclose(data.pairs([1])[0][0], R.adjoint(DATA[1]), rtol=1e-5)


@pytest.mark.parametrize("solve, expected", [(pu.fbp, 0.62), (pu.ista, 0.44)])
def test_the_untrained_rows_of_the_benchmark(solve, expected):
    data = pu.Dataset("validation")
    errors = [
        pu.relative_error(u, solve(data.radon, m)) for u, m in zip(*data.take(40), strict=True)
    ]
    assert np.mean(errors) == pytest.approx(expected, abs=0.03)


A = camera() / 255
S = A[::4, ::4]


@pytest.mark.parametrize(
    "first, second, expected",
    [
        (A, 0.8 * A, 0.966437),
        (A, np.roll(A, 2, 0), 0.507970),
        (A, np.floor(A * 8) / 8, 0.687370),
        (S, np.roll(S, 1, 1), 0.684848),
        (S, S.T, 0.155663),
        (A[:101, 200:275], A[1:102, 200:275], 0.864104),
    ],
)
def test_haarpsi_matches_its_authors_implementation(first, second, expected):
    assert pu.haarpsi(first, second) == pytest.approx(expected, abs=1e-5)


def test_psnr_and_ssim_match_tensorflow():
    import tensorflow as tf

    pair = S[..., None], np.roll(S, 1, 1)[..., None]
    for ours, theirs in ((pu.ssim, tf.image.ssim), (pu.psnr, tf.image.psnr)):
        assert ours(*(x[..., 0] for x in pair)) == pytest.approx(float(theirs(*pair, 1)), abs=1e-4)


def test_a_measure_of_one_image_points_a_stack_to_scores():
    stack = np.ones((3, 8, 8))
    with pytest.raises(pu.InputError, match="stacks of 3: `scores`"):
        pu.relative_error(stack, stack)
