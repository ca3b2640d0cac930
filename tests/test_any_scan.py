"""ΨDONet-A: its inputs, its frame, its range, its training, and its life as a Keras model."""

import copy
import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from importlib.util import find_spec

import keras
import numpy as np
import pytest
import tensorflow as tf
from scipy.ndimage import gaussian_filter, maximum_filter
from scipy.stats import spearmanr

import psido_utils as pu
from psido_utils import networks, phantoms
from psido_utils.any_scan import (
    AnyScanStream,
    Frame,
    NumpyNetwork,
    Scanner,
    Solver,
    onnx_unet,
    outside_range,
    trust_map,
)
from psido_utils.geometry import pixel_centres
from psido_utils.methods import reconstructor
from psido_utils.networks.training.any_scan import _deepened, train_any_scan
from psido_utils.networks.training.soap import Soap
from psido_utils.noise import estimate_noise, tv_parameter
from psido_utils.reconstruction import reconstruct
from psido_utils.weights import SHIPPED, read_archive, write_archive

TINY = networks.PsiDONetAConfig(warmup=4, stages=2, blocks_per_stage=1, channels=(4, 6))
SMALL = pu.Geometry(22, range(40, 140, 5))


@pytest.fixture(scope="module")
def shipped():
    return NumpyNetwork()


def tiny(config=TINY):
    """A small network in which every weight matters."""
    network, rng = networks.PsiDONetA(config), np.random.default_rng(0)
    network.set_weights([w + rng.normal(0, 0.1, w.shape) for w in network.get_weights()])
    return network


def batch(geometry, count):
    scanner = Scanner(geometry)
    truths, sinograms = pu.Dataset("validation", geometry).take(count)
    return scanner, scanner.inputs(scanner.backproject(sinograms), 0.1), truths


@pytest.mark.parametrize("width", [0.5, 1, 2.5, 4])
def test_the_noise_is_read_within_a_tenth_and_padding_does_not_hide_it(width):
    clean = phantoms.ellipse_sinogram(phantoms.random_ellipses(0), pu.Geometry(512))
    noisy = np.pad(phantoms.add_noise(clean, 0.02), [(0, 0), (400, 400)])
    expected = 0.02 * clean.max() / np.sqrt(width)
    assert estimate_noise(noisy, width) == pytest.approx(expected, rel=0.1)


def test_tvs_parameter_follows_the_noise_and_helps_on_few_views():
    data = pu.Dataset("validation", pu.Geometry(128, range(0, 180, 6)))
    truth, sinogram = data[0]
    lam = tv_parameter(data.radon, sinogram)
    fixed, following = (pu.psnr(truth, pu.tv(data.radon, sinogram, lam=x)) for x in (3e-4, lam))
    assert following > fixed + 0.5
    assert tv_parameter(data.radon, sinogram, sigma=0) < lam / 10


@pytest.mark.parametrize("fan", [None, pu.Fan(200, 80)])
@pytest.mark.parametrize("pixel_size", [1, 2])
def test_k_has_one_scale_whatever_the_views_the_bins_and_the_beam(fan, pixel_size):
    usual = Scanner(pu.Geometry(32, range(0, 360, 4)))
    other = Scanner(pu.Geometry(32, range(0, 360, 9), pixel_size=pixel_size, fan=fan))
    head = phantoms.shepp_logan(32).astype(np.float32)
    assert pu.relative_error(usual.normal(head), other.normal(head)) < 0.03


@pytest.mark.parametrize("start", [0, 17, 45, 135, 200, -60])
@pytest.mark.parametrize("fan", [None, pu.Fan(150, 0)])
def test_a_turned_frame_sees_the_same_rays(start, fan):
    geometry = pu.Geometry(48, start + np.arange(0, 91, 5), fan=fan)
    frame = Frame(geometry, whole=True)
    assert np.mean(frame.geometry.angles) % (360 if fan else 180) == pytest.approx(90)
    x, y = pu.geometry.pixel_centres(frame.geometry.size)
    blob = np.exp(-((x - 9) ** 2 + (y + 5) ** 2) / 20)
    scanned = pu.Radon(geometry)(frame.back(blob))
    assert pu.relative_error(pu.Radon(frame.geometry)(blob), scanned) < 0.02


@pytest.mark.parametrize(
    "geometry",
    [
        pu.Geometry(64, range(17, 107, 2)),
        pu.Geometry(75, range(0, 360, 5)),
        pu.Geometry(64, range(200, 320, 3), fan=pu.Fan(160, 60)),
        pu.Geometry(64, np.random.default_rng(1).uniform(-60, 60, 60), pixel_size=2),
    ],
    ids=["oblique", "full turn, odd size", "fan", "uneven, wide pixels"],
)
def test_the_shipped_weights_beat_tv_on_other_scans(shipped, geometry):
    data = pu.Dataset("validation", geometry)
    truths, sinograms = data.take(3)
    by_tv = [pu.tv(data.radon, m, lam=tv_parameter(data.radon, m)) for m in sinograms]
    images = Solver(shipped, geometry)(sinograms)
    gains = pu.scores(truths, images)["PSNR"] - pu.scores(truths, np.stack(by_tv))["PSNR"]
    assert gains.mean() > 0.5


@pytest.mark.parametrize(
    "geometry, config",
    [
        (SMALL, TINY),
        (pu.Geometry(141, range(0, 180, 6)), TINY),
        (pu.Geometry(21, range(40, 140, 5), fan=pu.Fan(60, 20)), replace(TINY, upper=0.6)),
    ],
    ids=["small", "a longer warm-up", "a fan and a bound"],
)
def test_the_numpy_engine_agrees_with_keras_at_every_stage(tmp_path, geometry, config):
    network, (scanner, inputs, _) = tiny(config), batch(geometry, 2)
    network.export_weights(tmp_path / "tiny.npz")
    [*stages] = NumpyNetwork(tmp_path / "tiny.npz").run(scanner, inputs["backprojection"][1], 0.1)
    assert stages[-1].dtype == np.float32
    for expected, stage in zip(network.reconstruct_stages(inputs)[:, 1], stages, strict=True):
        assert np.linalg.norm(stage - expected) < 1e-3 * np.linalg.norm(expected)


def test_both_engines_give_the_shipped_networks_image_and_the_default_needs_no_tensorflow():
    geometry = pu.Geometry(64, range(17, 107, 2))
    _, sinogram = pu.Dataset("validation", geometry)[0]
    fast, slow = (reconstructor("psidonet-a", geometry, engine=e) for e in ("auto", "tensorflow"))
    assert (fast.engine, slow.engine) == ("numpy", "tensorflow")
    assert pu.relative_error(slow(sinogram), fast(sinogram)) < 1e-3
    program = (
        "import sys, psido_utils as pu; from psido_utils.reconstruction import reconstruct\n"
        "result = reconstruct(pu.Dataset('validation')[0][1], '30:150:1')\n"
        "assert result.method == 'psidonet-a' and 'tensorflow' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", program], check=True, timeout=300)


def test_the_numpy_engine_names_what_is_wrong_with_its_weights(tmp_path):
    with pytest.raises(pu.InputError, match="holds weights for unet"):
        NumpyNetwork("unet")
    header, arrays = read_archive(SHIPPED / "psidonet-a.npz")
    write_archive(tmp_path / "cut.npz", header, arrays | {"up1.taps": np.zeros(3)})
    with pytest.raises(pu.InputError, match="up1.taps do not fit"):
        NumpyNetwork(tmp_path / "cut.npz")


def test_the_helsinki_weights_are_found_by_name():
    assert networks.load_network("psidonet-a-helsinki").config.assumes == "helsinki"


def test_an_object_in_the_corner_survives_an_oblique_frame(shipped):
    geometry = pu.Geometry(64, range(-15, 105, 2))
    shapes = [phantoms.Ellipse(0.82, 0.82, 0.12, 0.12), phantoms.Ellipse(0, 0, 0.4, 0.3)]
    image = Solver(shipped, geometry)(phantoms.ellipse_sinogram(shapes, geometry))
    assert pu.relative_error(phantoms.ellipse_image(shapes, 64), image) < 0.15


def test_nothing_gives_nothing_and_bad_data_are_refused(shipped):
    solve = Solver(shipped, SMALL)
    assert not solve(np.zeros(SMALL.sinogram_shape)).any()
    with pytest.raises(pu.InputError, match="not finite"):
        solve(np.full(SMALL.sinogram_shape, np.nan))
    with pytest.raises(pu.InputError, match="Scanner.inputs"):
        tiny().reconstruct(np.zeros((22, 22)))


@pytest.mark.parametrize("pixel_size", [1, 2.5])
def test_the_fast_kernel_gives_the_exact_ones_symbol(pixel_size):
    geometry = pu.Geometry(45, range(35, 150, 2), pixel_size=pixel_size)
    exact, fast = Scanner(geometry), Scanner(geometry, centre=(geometry.bins - 1) / 2)
    np.testing.assert_allclose(fast.symbol, exact.symbol, rtol=0.1)


@pytest.mark.parametrize("fan", [None, pu.Fan(200, 100)])
def test_coarse_to_fine_follows_the_axis_and_ignores_bad_rays(shipped, monkeypatch, fan):
    monkeypatch.setattr("psido_utils.any_scan.solver.COARSEST", 64)
    rng, geometry = np.random.default_rng(0), pu.Geometry(101, range(10, 130, 2), 141, fan=fan)
    centre = 65 + rng.normal(0, 1, 60)
    truth = phantoms.ellipse_image(phantoms.random_ellipses(1), 101)
    truth /= truth.max()
    sinogram = pu.FourierRadon(geometry, centre=centre)(truth) + rng.normal(0, 0.1, (60, 141))
    weights = np.ones(sinogram.shape)
    weights[:, [50, 71]], sinogram[:, [50, 71]] = 0, np.nan
    solve = Solver(shipped, geometry, centre=centre)
    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(lambda _: solve(sinogram, 0.1, weights), range(2))
    assert pu.psnr(truth, first) > 31
    np.testing.assert_array_equal(first, second)
    with pytest.raises(pu.InputError, match="weight zero"):
        solve(sinogram, 0.1, 0 * weights)


def test_strips_give_nearly_the_whole_images_answer(shipped, monkeypatch):
    geometry = pu.Geometry(100, range(30, 150, 3))
    _, sinogram = pu.Dataset("validation", geometry)[0]
    whole = Solver(shipped, geometry)(sinogram)
    monkeypatch.setattr(onnx_unet, "STRIP", 48 * 100)
    assert 0 < pu.relative_error(whole, Solver(shipped, geometry)(sinogram)) < 0.01


@pytest.mark.parametrize("backend", ["torch", "jax"])
def test_other_back_ends_run_and_train_on_a_fan(tmp_path, backend):
    if not find_spec(backend):
        pytest.skip(f"{backend} is not installed")
    tiny(replace(TINY, stages=1)).export_weights(tmp_path / "tiny.npz")
    program = """
import sys; sys.modules["tensorflow"] = None
import numpy as np, psido_utils as pu
from psido_utils import any_scan, networks
from psido_utils.networks.training.step import TrainingStep

geometry = pu.Geometry(22, range(40, 141, 5), fan=pu.Fan(60, 20))  # which needs no turn
network = networks.load_network("tiny.npz")
scanner, (truths, m) = any_scan.Scanner(geometry), pu.Dataset("train", geometry).take(1)
inputs = scanner.inputs(scanner.backproject(m), 0.1)
expected = any_scan.Solver(any_scan.NumpyNetwork("tiny.npz"), geometry)(m, 0.1)
assert pu.relative_error(expected[0], network.reconstruct(inputs)[0]) < 2e-3
step = TrainingStep(network)
losses = [step(inputs, truths, 3e-3) for _ in range(4)]
assert losses[-1] < losses[0], losses
"""
    variables = os.environ | {"KERAS_BACKEND": backend}
    subprocess.run(
        [sys.executable, "-c", program], cwd=tmp_path, env=variables, check=True, timeout=600
    )


@pytest.mark.parametrize(
    "size, angles, level, reason",
    [
        (64, range(40), 0, None),
        (512, range(0, 360, 6), 0.05, None),
        (128, range(35), 0, "arc"),
        (128, range(0, 180, 8), 0, "apart"),
        (128, [*range(30), *range(70, 100)], 0, "gap"),
        (128, [5], 0, "one direction"),
        (48, range(90), 0, "grid"),
        (2100, range(0, 90, 5), 0, "grid"),
        (128, range(90), 0.1, "noise"),
    ],
)
def test_the_range_is_told(size, angles, level, reason):
    geometry = pu.Geometry(size, angles)
    clean = phantoms.ellipse_sinogram(phantoms.random_ellipses(0), geometry)
    found = outside_range(geometry, phantoms.add_noise(clean, level))
    assert found is None if reason is None else reason in found


def test_the_map_ranks_the_errors_better_than_the_edges_do_and_is_a_band(shipped):
    geometry = pu.Geometry(64, range(55, 125, 2))
    truth, sinogram = pu.Dataset("validation", geometry)[0]
    solve = Solver(shipped, geometry)
    image, doubt = solve(sinogram), trust_map(solve, geometry, sinogram, trials=4)
    # Near the object, and smoothed over a pixel.
    inside = maximum_filter(np.maximum(truth, image), 5) > 0.05
    error = gaussian_filter(abs(image - truth), 1)[inside]
    by_map, by_edges = (
        spearmanr(gaussian_filter(guess, 1)[inside], error)[0]
        for guess in (doubt, np.hypot(*np.gradient(image)))
    )
    assert by_map > max(by_edges, 0.4)
    assert 0.8 < np.mean((abs(image - truth) <= doubt)[inside]) < 0.98


def test_the_training_scans_are_those_of_real_sinograms():
    from psido_utils.any_scan.stream import Simulator

    geometry, rng = pu.Geometry(32, range(45, 135, 3)), np.random.default_rng(0)
    simulator, fine = Simulator(geometry), phantoms.shepp_logan(64).astype(np.float32)
    inputs, (image,) = simulator.scan(fine, rng, level=0)
    (b,) = inputs["backprojection"]
    coarse, sinogram = phantoms.scan_fine_image(fine, geometry)
    real = simulator.scanner.backproject(sinogram) * image.max() / coarse.max()
    inverse_crime = simulator.scanner.normal(image)
    assert pu.relative_error(real, b) < min(0.005, pu.relative_error(real, inverse_crime))


def test_a_large_training_scan_starts_from_its_coarse_image(shipped, monkeypatch):
    from psido_utils.any_scan import stream

    monkeypatch.setattr(stream, "COARSEST", 64)
    simulator = stream.Simulator(pu.Geometry(128, range(30, 150, 2)), network=shipped)
    fine = phantoms.ellipse_image(phantoms.random_ellipses(1), 256).astype(np.float32)
    inputs, truths = simulator.scan(fine, np.random.default_rng(0), level=0.005)
    assert 0.02 < pu.relative_error(truths[0], inputs["start"][0]) < 0.25


@pytest.mark.parametrize(("arc", "frames"), [(180, 4), (120, 2)])
def test_averaging_over_turns_never_moves_a_missing_wedge(arc, frames):
    from psido_utils.any_scan.scanner import directions_seen

    network, middles = NumpyNetwork("psidonet-a-dival"), []

    def run(scanner, b, *_):
        middles.append(directions_seen(scanner.geometry)[0])
        return [b]

    network.run = run
    geometry = pu.Geometry(64, range(93 - arc // 2, 90 + arc // 2, 6))
    Solver(network, geometry)(np.ones(geometry.sinogram_shape), 0.1)
    assert len(middles) == frames
    assert arc == 180 or np.allclose(middles, 90)
    with pytest.raises(pu.InputError, match="1, 2 or 4"):
        type(network.config)(turns=3)


def test_a_counting_scanner_gives_the_weights_that_whiten_its_noise():
    from psido_utils.any_scan.scanner import normal_of
    from psido_utils.any_scan.stream import Simulator

    geometry = pu.Geometry(32, range(0, 180, 3), bins=30, fan=pu.Fan(80, 0))
    simulator, fine = Simulator(geometry, is_counting=True), phantoms.shepp_logan(64)
    ratios = []
    for seed in range(9):
        (inputs, _), (clean, truths) = (
            simulator.scan(fine, np.random.default_rng(seed), level) for level in (0.1, 0)
        )
        operator, b = (inputs["rays"], inputs["weights"]), clean["backprojection"]
        assert pu.relative_error(b[0], normal_of(truths, *operator)[0]) < 0.05
        # The noise in b has covariance s² K, and random signs measure the trace of K.
        signs = np.random.default_rng(seed).choice(np.float32([-1, 1]), truths.shape)
        expected = inputs["noise"][0] ** 2 * np.sum(signs * normal_of(signs, *operator))
        ratios.append(np.sum((inputs["backprojection"] - b) ** 2) / expected)
    assert np.ptp(inputs["weights"][0, : 60 * 30]) > 0.2
    assert 0.6 < np.median(ratios) < 1.4


@pytest.mark.parametrize("size", [16, 44, 128])
def test_a_drawn_material_is_an_attenuation_at_any_size(size):
    from psido_utils.any_scan.objects import material

    images = np.array([material(np.random.default_rng(seed), size) for seed in range(30)])
    assert images.shape == (30, size, size) and np.isfinite(images).all() and images.min() == 0
    assert np.median(images.std(axis=(1, 2))) > 0.1


def test_a_stream_depends_only_on_its_seed_and_step():
    first, second = (AnyScanStream(scanners=2, largest=64) for _ in range(2))
    second.batch(0, 1)
    (inputs, truths), (again, same) = first.batch(3, 1), second.batch(3, 1)
    np.testing.assert_array_equal(inputs["backprojection"], again["backprojection"])
    np.testing.assert_array_equal(truths, same)
    assert not np.array_equal(truths, first.batch(4, 1)[1])


@pytest.mark.parametrize("fan", [None, pu.Fan(60, 0)])
def test_the_gradient_passes_through_the_operator(fan):
    network = tiny()
    _scanner, inputs, truths = batch(pu.Geometry(22, range(40, 140, 5), fan=fan), 1)
    weight = network.to_steps.bias
    with tf.GradientTape() as tape:
        loss = tf.reduce_sum((network(inputs) - truths) ** 2)
    gradient = tape.gradient(loss, weight).numpy()
    step, start, losses = 0.02 * gradient / np.linalg.norm(gradient), weight.numpy(), []
    for sign in (1, -1):
        weight.assign(start + sign * step)
        losses.append(np.sum((network.reconstruct(inputs) - truths) ** 2))
    assert (losses[0] - losses[1]) / 2 == pytest.approx(gradient @ step, rel=0.02)


def test_it_is_a_keras_model(tmp_path):
    network, (_, inputs, truths) = tiny(), batch(SMALL, 5)
    expected = network.reconstruct(inputs)
    np.testing.assert_allclose(network.predict(inputs, 2, verbose=0), expected, atol=1e-4)

    symbols = {name: keras.Input(x.shape[1:], name=name) for name, x in inputs.items()}
    doubled = keras.Model(symbols, 2 * network(symbols))
    np.testing.assert_allclose(doubled(inputs), 2 * expected, atol=1e-4)

    lines = []
    network.summary(print_fn=lines.append)
    assert all(part in "".join(lines) for part in ("corrector", "hidden", "biases", "steps"))

    learner = copy.deepcopy(network)
    learner.compile(keras.optimizers.Adam(3e-3), "mse")
    learner.fit(inputs, truths, batch_size=2, epochs=4, verbose=0)
    assert np.sum((learner.reconstruct(inputs) - truths) ** 2) < np.sum((expected - truths) ** 2)
    np.testing.assert_array_equal(network.reconstruct(inputs), expected)

    network.save(tmp_path / "a.keras")
    np.savez(tmp_path / "inputs.npz", **inputs)
    script = (
        "import keras, numpy as np, psido_utils.networks\n"
        "model = keras.saving.load_model('a.keras')\n"
        "np.save('images.npy', model.predict(dict(np.load('inputs.npz')), verbose=0))"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True, timeout=300)
    np.testing.assert_allclose(np.load(tmp_path / "images.npy"), expected, atol=1e-4)


def test_soap_solves_a_badly_conditioned_problem_sooner_than_adam():
    rng = np.random.default_rng(0)
    mixing = np.linalg.qr(rng.normal(size=(12, 12)))[0] * np.logspace(0, -2, 12)
    x = (rng.normal(size=(200, 12)) @ mixing.T).astype(np.float32)
    y = x @ rng.normal(size=(12, 8)).astype(np.float32)
    losses = []
    for optimizer in (Soap(0.05), keras.optimizers.Adam(0.05, 0.95, 0.99)):
        model = keras.Sequential([keras.layers.Dense(8, kernel_initializer="zeros")])
        model.compile(optimizer, "mse", jit_compile=False)
        model.fit(np.tile(x, (200, 1)), np.tile(y, (200, 1)), 200, shuffle=False, verbose=0)
        losses.append(model.evaluate(x, y, verbose=0))
    assert losses[0] < losses[1] / 2


def test_an_interrupted_run_on_a_folder_resumes_and_ends_the_same(tmp_path, monkeypatch):
    (tmp_path / "images").mkdir()
    for seed in range(4):
        np.save(tmp_path / "images" / f"{seed}.npy", phantoms.random_polygons(seed, 48))
    recipe = networks.Recipe(12, 1, 3e-3, 2, validate_every=4, validation_images=2)

    def run(out):
        data = {"images": tmp_path / "images", "geometry": SMALL, "noise": 0.01}
        return train_any_scan(TINY, recipe, out, progress=False, **data)[1]

    whole, batch_of = run(None), AnyScanStream.batch

    def interrupt(self, step, size):
        if step == 6:
            raise KeyboardInterrupt
        return batch_of(self, step, size)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(AnyScanStream, "batch", interrupt)
        run(tmp_path / "run")
    header, arrays = read_archive(tmp_path / "run" / "checkpoint.npz")
    del header["config"]["turns"]  # as release 0.1.0 wrote it
    write_archive(tmp_path / "run" / "checkpoint.npz", header, arrays)
    np.testing.assert_allclose(run(tmp_path / "run").error, whole.error, rtol=1e-3)
    assert whole.error[-1] < whole.error[0]
    assert networks.load_network(tmp_path / "run").config == TINY


def test_one_graph_serves_every_size_and_batch():
    network = tiny(replace(TINY, stages=1))
    traced, stages = [], network.stages
    network.stages = lambda inputs: traced.append(1) or stages(inputs)
    for size, count in [(22, 2), (17, 1)]:
        _, inputs, _ = batch(pu.Geometry(size, SMALL.angles), count)
        expected = stages({name: keras.ops.array(x, "float32") for name, x in inputs.items()})[-1]
        np.testing.assert_allclose(network.reconstruct(inputs), expected, atol=1e-4)
    assert len(traced) == 1


@pytest.mark.parametrize(
    ("stages", "wanted", "order"),
    [(6, 8, [0, 1, 2, 3, 4, 3, 4, 5]), (2, 4, [0, 0, 0, 1]), (3, 3, [0, 1, 2]), (3, 2, [0, 2])],
)
def test_added_stages_repeat_those_before_the_last(stages, wanted, order):
    network = tiny(replace(TINY, stages=stages))
    taps, deeper = network.named_weights()["hidden.taps"], _deepened(network, wanted)["hidden.taps"]
    np.testing.assert_array_equal(deeper, np.vstack([taps[:4], taps[4:][order]]))


def test_turned_frames_are_averaged(shipped):
    geometry, network = pu.Geometry(64, range(0, 180, 6)), NumpyNetwork()
    network.config = replace(network.config, turns=4)
    truth, sinogram = pu.Dataset("validation", geometry)[0]
    one, mean = (Solver(net, geometry)(sinogram) for net in (shipped, network))
    assert 0 < pu.relative_error(truth, mean) < pu.relative_error(truth, one)


def test_a_rough_object_is_not_taken_for_noise(shipped):
    geometry, rng = pu.Geometry(96, range(180)), np.random.default_rng(0)
    truth = rng.random((96, 96)) * (np.hypot(*pixel_centres(96)) < 44)
    clean, solve = pu.FourierRadon(geometry)(truth), Solver(shipped, geometry)
    sinogram = clean + rng.normal(0, 0.1, clean.shape)
    assert estimate_noise(sinogram) > 0.3
    assert pu.psnr(truth, solve(sinogram)) > pu.psnr(truth, solve(sinogram, 0.1)) - 0.5


def test_a_thin_negative_line_survives_the_coarse_grid(shipped):
    geometry = pu.Geometry(160, range(180))
    truth = 0.5 * (np.hypot(*pixel_centres(160)) < 60)
    truth[80, 50:110] = -1
    solve = Solver(shipped, geometry, centre=(geometry.bins - 1) / 2, nonnegative=False)
    image = solve(pu.FourierRadon(geometry)(truth), 0.1)
    assert image[80, 55:105].mean() < -0.8


def test_the_shipped_weights_are_small_and_credit_their_data():
    assert (SHIPPED / "psidonet-a.npz").stat().st_size < 5e6
    assert (
        "Cancer Imaging Archive"
        in read_archive(SHIPPED / "psidonet-a.npz")[0]["training"]["credit"]
    )


@pytest.mark.parametrize("name", ["90°, from 17°", "±60° in steps of 3°", "polygons, 90°"])
def test_a_stored_score_can_be_recomputed(shipped, name):
    stored = json.loads((SHIPPED / "any-scan.json").read_text("utf-8"))
    row = stored["ten"][name]
    setting = row["setting"]
    start = 90 - setting["arc"] / 2 if setting["start"] is None else setting["start"]
    geometry = pu.Geometry(128, start + np.arange(0, setting["arc"], setting["step"]))
    data = pu.Dataset("test", geometry, setting["objects"], setting["noise"])
    # The stored scores choose the sample, so an edit cannot avoid it.
    index = round(1000 * sum(row["tv"] + row["psidonet-a"])) % len(row["tv"])
    truth, sinogram = data[index]
    ours, by_tv = (
        Solver(shipped, geometry)(sinogram),
        pu.tv(data.radon, sinogram, lam=row["lambda"]),
    )
    assert pu.psnr(truth, ours) == pytest.approx(row["psidonet-a"][index], abs=0.03)
    assert pu.psnr(truth, by_tv) == pytest.approx(row["tv"][index], abs=0.03)
    planned = reconstruct(sinogram, geometry.angles, size=128, pixel_size=1).image
    assert pu.psnr(truth, planned) == pytest.approx(stored["reconstruct"][name][index], abs=0.03)
