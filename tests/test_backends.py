"""What holds on every back end. The last test runs the others again, without TensorFlow."""

import os
import re
import subprocess
import sys
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

import psido_utils as pu
from psido_utils import networks
from psido_utils.any_scan import Scanner
from psido_utils.evaluation import evaluate_methods
from psido_utils.methods import NETWORKS, reconstructor
from psido_utils.networks import backend
from psido_utils.networks.training.soap import Soap
from psido_utils.networks.training.step import TrainingStep

import keras  # isort: skip

MANUAL = (Path(__file__).parents[1] / "docs" / "training.md").read_text("utf-8")
DATA = pu.Dataset("validation", pu.Geometry(32, range(20, 140, 8)))
TINY = {"sets": 2, "blocks_per_set": 1, "tau": 3, "levels": 1}
X = {"warmup": 2, "stages": 1, "blocks_per_stage": 1, "channels": 2}
RECIPE = networks.Recipe(4, 2, 3e-3, 0, validation_images=2, training_images=2)
# The images of the process that started this one.
EXPECTED = os.environ.get("PSIDO_TEST_IMAGES")
is_main = pytest.mark.skipif(bool(EXPECTED), reason="the first process does this")


@cache
def shipped_image(method):
    data = pu.Dataset("validation")
    # In the first process this is what the command runs.
    solve = reconstructor(networks.load_network(method) if EXPECTED else method, data.geometry)
    return solve(data[0][1])


@pytest.mark.skipif(not EXPECTED, reason="compares another back end with this one")
@pytest.mark.parametrize("method", NETWORKS)
def test_a_shipped_network_gives_the_same_image(method):
    np.testing.assert_allclose(shipped_image(method), np.load(EXPECTED)[method], atol=2e-3)


@pytest.mark.skipif(not EXPECTED, reason="other files train these on TensorFlow")
@pytest.mark.parametrize(
    "method, changes, engine, optimizer",
    [
        ("psidonet-o", TINY, "auto", None),
        ("psidonet-f+", TINY, "literal", None),
        ("psidonet-x", X, "auto", None),
        ("unet", {"channels": 4, "levels": 1}, "auto", Soap),
    ],
)
def test_a_network_trains(method, changes, engine, optimizer):
    network = networks.build_network(method, DATA.radon.kernel, changes, engine=engine)
    history = networks.train(
        network, DATA, DATA, RECIPE, progress=False, optimizer=optimizer and optimizer()
    )
    assert history.error[-1] < 0.999 * history.error[0]


@pytest.mark.skipif(not EXPECTED, reason="other files train it on TensorFlow")
def test_psidonet_a_trains():
    config = networks.PsiDONetAConfig(warmup=2, stages=1, blocks_per_stage=1, channels=(2,))
    step, scanner = TrainingStep(networks.PsiDONetA(config)), Scanner(DATA.geometry)
    truths, sinograms = DATA.take(1)
    inputs = scanner.inputs(scanner.backproject(sinograms), 0.1)
    first, *_, last = (step(inputs, truths, 1e-2) for _ in range(4))
    assert last < first - 1e-3


@pytest.mark.parametrize("operator", [DATA.radon, pu.FourierRadon(DATA.geometry, centre=20.5)])
@pytest.mark.parametrize("kind", [networks.Projection, networks.Backprojection])
def test_the_gradient_of_a_layer_is_its_transpose(kind, operator):
    layer = kind.from_config(kind(operator).get_config())
    apply, transpose = (operator, operator.adjoint)[:: 1 if kind is networks.Projection else -1]
    x, y = DATA.take(2)[:: 1 if kind is networks.Projection else -1]
    holder = keras.Layer()
    weight = holder.add_weight(shape=x.shape)
    weight.assign(x)

    def product():
        return [keras.ops.sum(layer(keras.ops.convert_to_tensor(weight)) * keras.ops.array(y))]

    (value,), (gradient,) = backend.gradients(product, holder)
    assert float(value) == pytest.approx(np.sum(apply(x) * y), rel=1e-4)
    assert pu.relative_error(transpose(y)[1], keras.ops.convert_to_numpy(gradient)[1]) < 1e-5
    with pytest.raises((pu.InputError, RuntimeError, TypeError), match="gradient|grad|traced"):
        backend.gradients(lambda: [apply(2 * weight)], holder)


def test_the_manuals_examples_run_and_its_network_loads_in_a_new_process(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    section = MANUAL[MANUAL.index("## Your own method") : MANUAL.index("## As Keras models")]
    method, subclass, block = re.findall(r"```python\n(.*?)```", section, re.S)
    names = {"__name__": "project"}
    exec(subclass if EXPECTED else method + subclass + block, names)
    network, data = names["network"], names["data"][1]
    errors = network.training["history"]["error"]
    assert errors[-1] < 0.98 * errors[0]
    results = evaluate_methods({"object": network, "folder": "runs/descent"}, data, 2)
    assert results["object"]["RE"] == results["folder"]["RE"]
    if EXPECTED:
        return
    np.savez("pair", b=(b := data.pairs([0])[0]), image=network.reconstruct(b))
    program = f"""{subclass[: subclass.index("geometry = ")]}
import numpy as np
pair = np.load("pair.npz")
for source in ("runs/descent", "descent.keras"):
    image = networks.load_network(source).reconstruct(pair["b"])
    np.testing.assert_allclose(image, pair["image"], atol=1e-5)
"""
    subprocess.run([sys.executable, "-c", program], check=True, timeout=600)


class Scaled(networks.UNet):
    def __init__(self, *args, gain=1.0, **options):
        super().__init__(*args, **options)
        self.gain = gain

    def call(self, inputs):
        return self.gain * super().call(inputs)


@is_main
def test_a_subclass_is_not_loaded_as_its_parent(tmp_path, monkeypatch):
    config, path = networks.UNetConfig(1, 1), tmp_path / "own.npz"
    Scaled(DATA.radon.kernel, config, gain=3).export_weights(path)
    _, sinogram = DATA[0]
    image = reconstructor("unet", DATA.geometry, path)(sinogram)
    np.testing.assert_allclose(image, 3 * pu.fbp(DATA.radon, sinogram), atol=1e-5)
    monkeypatch.delitem(keras.saving.get_custom_objects(), "Custom>Scaled")
    with pytest.raises(pu.InputError, match="class Scaled"):
        networks.load_network(path)


@pytest.mark.skipif(backend.NAME != "torch", reason="needs PyTorch")
@pytest.mark.parametrize(
    "method, changes", [("psidonet-o", TINY), ("psidonet-x", X | {"stages": 2})]
)
def test_pytorch_finds_every_weight_and_leaves_the_record(method, changes):
    import torch

    network = networks.build_network(method, DATA.radon.kernel, changes)
    network.training = {"recipe": "mine"}
    parent = torch.nn.Sequential(network).eval()
    parent(torch.tensor(DATA.pairs([0])[0])).sum().backward()
    for module in (parent, network):
        found = [weight for weight in module.parameters() if weight.grad is not None]
        assert len(found) == len(network.trainable_weights)
    assert network.training == {"recipe": "mine"}


@is_main
def test_tensorflow_keeps_full_precision():
    import tensorflow as tf

    assert not tf.config.experimental.tensor_float_32_execution_enabled()


@is_main
@pytest.mark.parametrize("name", ["torch", "jax"])
def test_another_back_end_passes_these_without_tensorflow(name, tmp_path):
    if not find_spec(name):
        pytest.skip(f"{name} is not installed")
    np.savez(tmp_path / "images.npz", **{method: shipped_image(method) for method in NETWORKS})
    program = "import sys, pytest; sys.modules['tensorflow'] = None; sys.exit(pytest.main())"
    settings = {"KERAS_BACKEND": name, "PSIDO_TEST_IMAGES": str(tmp_path / "images.npz")}
    words = [sys.executable, "-c", program, "-q", "-p", "no:cacheprovider", __file__]
    subprocess.run(words, env=os.environ | settings, check=True, timeout=1200)
