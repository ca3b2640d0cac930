"""Training: resuming, recovery, several devices, and files of weights."""

import signal
import subprocess
import sys
from dataclasses import dataclass, replace

import numpy as np
import pytest

import psido_utils as pu
from psido_utils.cli import main
from psido_utils.files import replacing
from psido_utils.networks import (
    BaseNetwork,
    Recipe,
    Source,
    TrainingDiverged,
    load_network,
    train,
    train_preset,
)
from psido_utils.networks.training.step import TrainingStep
from psido_utils.weights import read_archive, write_archive

import keras  # isort: skip
import tensorflow as tf  # isort: skip

# The smallest ΨDONet, which compiles quickly. Other processes run this text too.
SETUP = """
import numpy as np, psido_utils as pu
from psido_utils.networks import *
DATA = [pu.Dataset(split, pu.Geometry(16, range(20, 140, 4))) for split in ("train", "validation")]
RECIPE = Recipe(24, 2, 1e-2, 2, validate_every=8, validation_images=4, training_images=10)
def fresh():
    settings = {"sets": 2, "blocks_per_set": 1, "tau": 3, "levels": 1}
    return build_network("psidonet-o", DATA[0].radon.kernel, settings)
"""
_shared = {}
exec(SETUP, _shared)
DATA, RECIPE, fresh = (_shared[name] for name in ("DATA", "RECIPE", "fresh"))


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder, network = tmp_path_factory.mktemp("run"), fresh()
    history = train(network, *DATA, RECIPE, out=folder, progress=False)
    return folder, network, history


def sabotage(monkeypatch, at_calls, action):
    original, calls = TrainingStep.__call__, []

    def call(step, *arguments):
        calls.append(arguments[-1])
        if len(calls) in at_calls:
            action(step.network)
        return original(step, *arguments)

    monkeypatch.setattr(TrainingStep, "__call__", call)
    return calls


def poison(network):
    network.taps.assign(network.taps * np.nan)


def interrupt(_):
    raise KeyboardInterrupt


def test_training_lowers_the_error_and_records_how(finished):
    folder, network, history = finished
    assert history.step == [0, 8, 16, 24] and min(history.error) < 0.9 * history.error[0]
    loaded = load_network(folder)
    assert loaded.geometry == DATA[0].geometry and loaded.training["recipe"]["steps"] == 24
    np.testing.assert_array_equal(loaded.taps, network.taps)


def test_a_killed_run_resumes_to_the_same_end(finished, tmp_path):
    program = (
        SETUP
        + """
import os, signal
rate = Recipe.rate
Recipe.rate = lambda r, step: os.kill(os.getpid(), signal.SIGKILL) if step == 13 else rate(r, step)
train(fresh(), *DATA, RECIPE, out=".", progress=False)
"""
    )
    killed = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, timeout=300)
    assert killed.returncode == -signal.SIGKILL
    assert read_archive(tmp_path / "weights.npz")[0]["training"]["history"]["step"] == [0, 8]
    network = fresh()
    history = train(network, *DATA, RECIPE, out=tmp_path, progress=False)
    np.testing.assert_allclose(history.error, finished[2].error, rtol=1e-5)
    np.testing.assert_allclose(network.taps, finished[1].taps, atol=1e-6)


def test_ctrl_c_leaves_a_run_that_the_same_object_resumes(finished, tmp_path, monkeypatch):
    network, calls = fresh(), sabotage(monkeypatch, {11}, interrupt)
    with pytest.raises(KeyboardInterrupt):
        train(network, *DATA, RECIPE, out=tmp_path, progress=False)
    train(network, *DATA, RECIPE, out=tmp_path, progress=False)
    assert len(calls) == 11 + 16
    np.testing.assert_allclose(network.taps, finished[1].taps, atol=1e-6)


def test_another_recipe_does_not_overwrite_a_run(finished):
    before = (finished[0] / "weights.npz").read_bytes()
    with pytest.raises(pu.InputError, match=r"another recipe \(steps 24\)"):
        train(fresh(), *DATA, replace(RECIPE, steps=30), out=finished[0])
    assert (finished[0] / "weights.npz").read_bytes() == before


def test_a_second_run_into_the_same_folder_is_refused(tmp_path, monkeypatch):
    def intrude(_):
        with pytest.raises(pu.InputError, match="another run is writing"):
            train(fresh(), *DATA, RECIPE, out=tmp_path, progress=False)
        raise KeyboardInterrupt

    sabotage(monkeypatch, {1}, intrude)
    with pytest.raises(KeyboardInterrupt):
        train(fresh(), *DATA, RECIPE, out=tmp_path, progress=False)


@pytest.mark.parametrize("name", ["weights.npz", "image.npy"])
def test_a_full_disk_names_the_file_and_keeps_the_old_one(name, tmp_path):
    resource, path = pytest.importorskip("resource"), tmp_path / name
    path.write_text("old")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2**24, limits[1]))
    try:
        with pytest.raises(pu.InputError, match=f"cannot write .*{name}"), replacing(path) as part:
            (np.savez if name.endswith("z") else np.save)(part, np.zeros(2**21 + 1))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_a_loss_that_is_not_finite_rolls_back_at_half_the_rate(monkeypatch):
    rates = sabotage(monkeypatch, {11}, poison)
    with pytest.warns(RuntimeWarning, match="back to step 8"):
        history = train(fresh(), *DATA, RECIPE, progress=False)
    assert rates[11] == rates[8] / 2 and history.error[-1] < history.error[1]


def test_repeated_explosions_stop_and_keep_the_best_weights(tmp_path, monkeypatch):
    network = fresh()
    sabotage(monkeypatch, range(9, 99), poison)
    with pytest.warns(RuntimeWarning), pytest.raises(TrainingDiverged, match="best weights"):
        train(network, *DATA, RECIPE, out=tmp_path, progress=False)
    assert np.abs(network.taps).max() > 0
    np.testing.assert_array_equal(load_network(tmp_path).taps, network.taps)


def test_two_devices_make_the_same_update_as_one(tmp_path):
    update = """
from psido_utils.networks.training.step import TrainingStep
step = TrainingStep(network, clip_norm=1.0)
losses = [step(*DATA[0].pairs(range(k, k + 4)), 1e-2) for k in (0, 4)]
"""
    program = f"""
import tensorflow as tf
cpu = tf.config.list_physical_devices("CPU")[0]
tf.config.set_logical_device_configuration(cpu, [tf.config.LogicalDeviceConfiguration()] * 2)
{SETUP}
with tf.distribute.MirroredStrategy(["CPU:0", "CPU:1"]).scope():
    network = fresh()
{update}
assert step.replicas == 2
np.savez("two", losses=losses, **step.state())
"""
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, check=True, timeout=300)
    one = {"network": fresh(), "DATA": DATA}
    exec(update, one)
    with np.load(tmp_path / "two.npz") as two:
        for name, expected in ({"losses": one["losses"]} | one["step"].state()).items():
            np.testing.assert_allclose(two[name], expected, rtol=2e-3, atol=1e-6, err_msg=name)


@pytest.mark.parametrize("damage", ["empty", "truncated", "flipped", "pickled", "newer", "partial"])
def test_bad_weights_are_refused(finished, tmp_path, damage):
    source, path = finished[0] / "weights.npz", tmp_path / "bad.npz"
    content, (header, arrays) = bytearray(source.read_bytes()), read_archive(source)
    content[len(content) // 2] ^= 0xFF
    path.write_bytes({"truncated": content[:900], "flipped": content}.get(damage, b""))
    if damage == "pickled":
        np.savez(path, header=np.array([{}], dtype=object))
    if damage == "newer":
        write_archive(path, header | {"format_version": 99}, arrays)
    if damage == "partial":
        write_archive(path, header, {"kernel": arrays["kernel"]})
    cause = {"newer": "newer format 99", "partial": "have no"}.get(damage, "damaged")
    with pytest.raises(pu.InputError, match=cause):
        load_network(path)


def test_beta_2_is_a_setting_of_its_own(monkeypatch):
    assert (Recipe().beta_2, Recipe(clip_norm=None).beta_2) == (0.99, 0.999)
    seen = []
    monkeypatch.setattr(TrainingStep, "__call__", lambda step, *_: seen.append(step) or 1.0)
    train(fresh(), *DATA, Recipe(1, clip_norm=3, beta_2=0.5), progress=False)
    assert (seen[0].optimizer.beta_2, seen[0].optimizer.global_clipnorm) == (0.5, 3)
    with pytest.raises(pu.InputError, match="beta_2"):
        Recipe(beta_2=1)


@pytest.mark.parametrize(
    "method, preset", [("unet", "quick"), ("psidonet-x", "quick"), ("psidonet-o", "paper")]
)
def test_the_seed_reaches_the_initial_weights(method, preset, monkeypatch):
    def start(seed):
        network, _ = train_preset(method, preset, geometry=DATA[0].geometry, seed=seed)
        return np.concatenate([np.ravel(variable) for variable in network.trainable_weights])

    monkeypatch.setattr("psido_utils.networks.catalogue.train", lambda *_, **__: None)
    first = start(1)
    assert np.array_equal(first, start(np.int64(1))) and not np.array_equal(first, start(2))


@pytest.fixture
def pictures(tmp_path, monkeypatch):
    """Three patients with two images each, and a file that is no image."""
    monkeypatch.setenv("PSIDO_CACHE", str(tmp_path / "cache"))
    truths, _ = pu.Dataset("validation", pu.Geometry(32)).take(6)
    for index, truth in enumerate(truths):
        patient = tmp_path / "pictures" / f"patient-{index // 2}"
        patient.mkdir(parents=True, exist_ok=True)
        np.save(patient / f"{index}.npy", truth)
    (tmp_path / "pictures" / "notes.txt").write_text("mine")
    return tmp_path / "pictures"


def test_the_command_trains_on_a_folder_and_notices_a_change(pictures, tmp_path, capsys):
    words = ["train", "--method", "unet", "--size", "16", "--steps", "2", "--noise", "0.03"]
    words += ["--images", str(pictures), "--out", str(tmp_path / "run")]
    assert main(words) == 0
    printed, progress_bars = capsys.readouterr()
    assert "2/2" not in progress_bars
    for phrase in ("4 of the 6 images", "skipped 1", "2 held out", "on the tensorflow engine"):
        assert phrase in printed
    record = load_network(tmp_path / "run").training["data"]
    assert (record["family"], record["noise"], record["images"]) == ("images", 0.03, 4)
    for path in pictures.rglob("*.npy"):
        np.save(path, np.load(path).T)
    assert main(words) == 2
    assert "another data" in capsys.readouterr().err
    assert main([*words, "--family", "discs"]) == 2
    assert "give --images or --family" in capsys.readouterr().err


@pytest.mark.parametrize("method", ["psidonet-f", "psidonet-o+", "psidonet-x"])
def test_each_network_is_given_the_folder_and_the_noise(method, pictures, monkeypatch):
    monkeypatch.setattr("psido_utils.networks.catalogue.train", lambda _, *data, **__: data)
    options = {"geometry": DATA[0].geometry, "noise": 0, "progress": False}
    _, (training, validation, _) = train_preset(method, "quick", images=pictures, **options)
    assert (len(training), len(validation), training.noise, validation.noise) == (4, 2, 0, 0)
    _, (training, validation, _) = train_preset(method, "quick", **options)
    assert (len(training), training.noise, validation.noise) == (10_000, 0, 0)


def test_a_damaged_image_stops_the_command_before_it_makes_a_run(pictures, tmp_path, capsys):
    (pictures / "patient-0" / "broken.png").write_text("no image")
    words = ["train", "--method", "unet", "--images", str(pictures), "--out", str(tmp_path / "run")]
    assert main(words) == 2
    assert "broken.png" in capsys.readouterr().err and not (tmp_path / "run").exists()


@dataclass(frozen=True)
class GainConfig:
    start: tuple[float, ...] = (1.0,)


class Gain(BaseNetwork):
    """A network with no kernel, a dictionary for its input, and a loss of its own."""

    config_class, method = GainConfig, "gain"

    def __init__(self, config):
        super().__init__(config)
        self.gain = self.add_weight(shape=(1,), initializer="ones", name="gain")

    def call(self, inputs):
        return self.gain * inputs["image"] + inputs["offset"][:, None, None]

    def training_loss(self, truths, images):
        return tf.math.log(super().training_loss(truths, images))


class Thirds(Source):
    record = "thirds"

    def batch(self, step, recipe):
        truths = np.random.default_rng(step).random((2, 4 + step % 2, 4 + step % 2))
        return {"image": truths / 3, "offset": np.zeros(2)}, truths

    def error(self, network, recipe):
        return abs(float(network.gain[0]) / 3 - 1)


def test_any_source_trains_with_another_optimiser_and_keeps_the_average(tmp_path):
    def run(network):
        optimizer = keras.optimizers.SGD(use_ema=True, ema_momentum=0.5)
        recipe = Recipe(6, learning_rate=0.1, warmup_steps=0, decay=False, validate_every=3)
        return train(
            network, Thirds(), Thirds(), recipe, out=tmp_path, progress=False, optimizer=optimizer
        )

    network = Gain(GainConfig())
    history = run(network)
    # The loss is 2 log(3 - gain) and a constant.
    gain = 1.0
    for _ in range(6):
        gain += 0.1 * 2 / (3 - gain)
    _, checkpoint = read_archive(tmp_path / "checkpoint.npz")
    assert checkpoint["gain"] == pytest.approx(gain, rel=1e-5)
    assert 1.3 < network.gain[0] < gain - 0.05
    assert history.error[-1] == Thirds().error(network, None)
    header, arrays = read_archive(tmp_path / "weights.npz")
    again = Gain.from_header(header, arrays)
    assert again.config == GainConfig() and run(again) == history
