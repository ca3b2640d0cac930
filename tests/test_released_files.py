"""Files that version 0.1.0 wrote must open whole. See ``released/README.md``."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from psido_utils.cli import main
from psido_utils.evaluation import read_results
from psido_utils.networks import Recipe, load_network, train
from psido_utils.weights import read_archive

FOLDER = Path(__file__).with_name("released") / "format-1"
EXPECTED = dict(np.load(FOLDER / "expected.npz"))


@pytest.mark.parametrize("method", ["psidonet-f+", "psidonet-o", "psidonet-x", "unet"])
def test_weights_give_the_same_images_and_are_written_back_the_same(method, tmp_path):
    network = load_network(FOLDER / f"{method}.npz")
    images = network.reconstruct(EXPECTED[f"{method}.inputs"][:2])
    np.testing.assert_allclose(images, EXPECTED[f"{method}.images"], atol=2e-5)
    network.export_weights(tmp_path / "again.npz")
    np.testing.assert_equal(
        read_archive(tmp_path / "again.npz"), read_archive(FOLDER / f"{method}.npz")
    )


@pytest.mark.parametrize(
    "method, clip_norm", [("psidonet-o", None), ("psidonet-x", 1.0), ("unet", 1.0)]
)
def test_a_stopped_run_resumes_to_the_same_end(method, clip_norm, tmp_path):
    shutil.copyfile(FOLDER / f"{method}.checkpoint.npz", tmp_path / "checkpoint.npz")
    before = read_archive(tmp_path / "checkpoint.npz")[0]["training"]["history"]
    inputs, truths = EXPECTED[f"{method}.inputs"], EXPECTED["truths"]
    data = (inputs[2:], truths[2:]), (inputs[:2], truths[:2])
    recipe = Recipe(8, 2, 1e-2, 2, clip_norm=clip_norm, validate_every=4, validation_images=2)
    network = load_network(FOLDER / f"{method}.npz")
    history = train(network, *data, recipe, out=tmp_path, progress=False)
    assert before["step"] == [0, 4] and history.seconds[:2] == before["seconds"]
    np.testing.assert_allclose(history.error, EXPECTED[f"{method}.errors"], rtol=1e-4)


def test_results_keep_their_rows_when_another_is_added(tmp_path):
    path = shutil.copyfile(FOLDER / "results.json", tmp_path / "results.json")
    old = json.loads(path.read_bytes())["methods"]["fbp"]
    words = ["evaluate", "--method", "fista", "--count", "1", "--update", "--out", str(path)]
    assert main(words) == 0
    results = read_results(path)
    assert set(results) == {"fbp", "fista"}
    assert {key: results["fbp"][key] for key in old} == old
