"""The committed results against the shipped weights, and the evaluate command."""

import hashlib
import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import psido_utils as pu
from psido_utils.cli import main
from psido_utils.evaluation import evaluate_method, read_results, shipped_results, write_results
from psido_utils.images import ImageFolder
from psido_utils.methods import METHODS, NETWORKS, reconstructor, weights_path
from psido_utils.metrics import MEASURES
from psido_utils.phantoms import shepp_logan
from psido_utils.weights import SHIPPED


@pytest.mark.parametrize("method", METHODS)
def test_a_recomputed_sample_agrees_with_the_results_file(method):
    result, data = shipped_results()[method], pu.Dataset("test")
    assert (result["split"], result["family"], result["count"]) == ("test", "ellipses", 500)
    # The stored scores seed the sample, so whoever edits them cannot know which will be checked.
    stored = {name: np.array(result[name]["scores"]) for name in MEASURES}
    seed = hashlib.sha256(np.stack(list(stored.values())).tobytes()).digest()
    sample = np.random.default_rng(list(seed)).choice(len(data), 3, replace=False)
    truths, sinograms = map(np.stack, zip(*(data[index] for index in sample), strict=True))
    for name, values in pu.scores(truths, reconstructor(method, data.geometry)(sinograms)).items():
        np.testing.assert_allclose(values, stored[name][sample], rtol=2e-3, err_msg=name)


@pytest.mark.parametrize("method", NETWORKS)
def test_the_results_belong_to_the_shipped_weights(method):
    content = weights_path(method).read_bytes()
    assert len(content) <= 10e6
    assert hashlib.sha256(content).hexdigest() == shipped_results()[method]["weights_sha256"]


@pytest.mark.parametrize(
    ("control", "preset", "seed"),
    [("paper", "paper", 0), ("seed", "cpu", 1)],
)
def test_the_controls_follow_todays_presets(control, preset, seed):
    from psido_utils.networks import PRESETS, PsiDONet, PsiDONetConfig, Recipe

    (result,) = read_results(SHIPPED / f"control-{control}.json").values()
    changes, recipe = PRESETS[PsiDONet, preset]
    assert PsiDONetConfig(**result["config"]) == PsiDONetConfig(**changes)
    assert Recipe(**result["training"]["recipe"]) == replace(recipe, seed=seed)
    assert result["training"]["history"]["step"][-1] == recipe.steps
    assert (result["split"], result["family"], result["count"]) == ("test", "ellipses", 500)


def test_tv_of_any_sign_agrees_with_its_results_file():
    result, data = read_results(SHIPPED / "control-tv.json")["tv"], pu.Dataset("test")
    truths, sinograms = data.take(2)
    images = pu.tv(data.radon, sinograms, **result["options"])
    assert images.min() < 0
    for name, values in pu.scores(truths, images).items():
        np.testing.assert_allclose(values, result[name]["scores"][:2], rtol=2e-3, err_msg=name)


def test_an_edited_mean_is_not_believed_and_a_missing_score_is_noticed(tmp_path):
    path, result = tmp_path / "results.json", evaluate_method("fbp", 5, geometry=pu.Geometry(16))
    write_results(path, {"fbp": result | {"RE": result["RE"] | {"mean": 0.001}}})
    assert read_results(path)["fbp"]["RE"] == result["RE"]
    interval = stats.ttest_1samp(result["RE"]["scores"], 0).confidence_interval()
    assert result["RE"]["interval"] == pytest.approx(list(interval))
    result["RE"]["scores"].pop()
    write_results(path, {"fbp": result})
    with pytest.raises(pu.InputError, match="damaged"):
        read_results(path)


def test_a_file_with_means_alone_opens_whole_and_can_be_updated(tmp_path):
    old = json.loads((SHIPPED / "control-seed.json").read_bytes())
    assert "scores" not in old["methods"]["psidonet-o"]["RE"]
    out = tmp_path / "old.json"
    out.write_text(json.dumps(old))
    assert main(["evaluate", "--method", "fbp", "--count", "1", "--update", "--out", str(out)]) == 0
    results = read_results(out)
    assert results.pop("fbp")["RE"]["interval"] is None
    assert results == old["methods"]


def test_evaluate_scores_a_folder_and_simulates_it_once(tmp_path, monkeypatch, capsys):
    for turns in range(3):
        np.save(tmp_path / f"{turns}.npy", np.rot90(shepp_logan(40), turns))
    data = ImageFolder(tmp_path, geometry=pu.Geometry(16, range(0, 90, 5)), noise=0.04)
    truths, sinograms = data.take(3)
    simulate, simulated = ImageFolder.__getitem__, []
    monkeypatch.setattr(
        ImageFolder, "__getitem__", lambda self, k: simulated.append(k) or simulate(self, k)
    )
    options = "--method fbp tv --noise 0.04 --size 16 --angles 0:90:5"
    out = tmp_path / "mine.json"
    assert main(["evaluate", *options.split(), "--images", str(tmp_path), "--out", str(out)]) == 0
    assert simulated == [0, 1, 2]
    assert "3 of the 3 images" in capsys.readouterr().out
    result = read_results(out)["tv"]
    assert (result["files"], result["noise"]) == (["0.npy", "1.npy", "2.npy"], 0.04)
    expected = pu.scores(truths, pu.tv(data.radon, sinograms))["PSNR"]
    np.testing.assert_allclose(result["PSNR"]["scores"], expected, atol=0.01)
    in_python = evaluate_method("tv", images=tmp_path, noise=0.04, geometry=data.geometry)
    assert in_python["PSNR"] == result["PSNR"]


def test_a_network_trains_on_a_folder_and_is_not_quietly_tested_on_it(tmp_path):
    from psido_utils import networks

    for turns in range(4):
        np.save(tmp_path / f"{turns}.npy", np.rot90(shepp_logan(32), turns))
    data, run = ImageFolder(tmp_path, "train", pu.Geometry(16, range(30, 150, 6))), tmp_path / "run"
    network = networks.PsiDONet(data.radon.kernel, networks.PsiDONetConfig(sets=1, tau=3))
    recipe = networks.Recipe(steps=6, warmup_steps=1)
    history = networks.train(network, data, data.with_split("validation"), recipe, out=run)
    assert history.error[-1] < history.error[0]
    with pytest.warns(UserWarning, match="trained on 3 of these 4 images"):
        evaluate_method("psidonet-o", images=tmp_path, weights=run)


def test_evaluate_writes_updates_and_retimes(tmp_path, capsys):
    out = tmp_path / "résultats.json"
    common = ["evaluate", "--method", "fbp", "--out", str(out)]
    out.write_text('{"format_version": 1, "methods": {"other": 7}}')
    assert main([*common, "--count", "3", "--update"]) == 0
    first = json.loads(out.read_text())["methods"]
    low, high = first["fbp"]["RE"]["interval"]
    assert first["other"] == 7 and low < np.mean(first["fbp"]["RE"]["first"]) < high
    assert f"{first['fbp']['PSNR']['mean']:.3f}" in capsys.readouterr().out
    assert main([*common, "--retime"]) == 0
    second = json.loads(out.read_text())["methods"]["fbp"]
    assert second["RE"] == first["fbp"]["RE"]
    assert second["seconds_per_image"] != first["fbp"]["seconds_per_image"]


def test_train_reads_its_angles_from_a_file(tmp_path, monkeypatch, capsys):
    def record(*_, geometry, **__):
        geometries.append(geometry)
        raise KeyboardInterrupt

    geometries, degrees = [], [10, 20, 45, 90]
    monkeypatch.setattr("psido_utils.networks.train_preset", record)
    monkeypatch.chdir(tmp_path)
    np.savetxt("degrees.txt", degrees)
    np.save("other.npy", np.deg2rad(degrees))
    command = ["train", "--method", "psidonet-o", "--out", "run", "--angles"]
    assert main([*command, "other.npy"]) == 2
    assert "looks like radians" in capsys.readouterr().err
    for words in ("degrees.txt", "other.npy --angle-unit radians", "0:4:1"):
        main([*command, *words.split()])
    angles = [geometry.angles for geometry in geometries]
    np.testing.assert_allclose(angles, [degrees, degrees, range(4)])


@pytest.mark.parametrize(
    "words, cause",
    [
        ("evaluate --method fbp --count 0 --out kept.json", "count"),
        ("evaluate --method fbp --update --out kept.json", "not a file of results"),
        ("evaluate --method fbp --out missing/folder.json", "cannot write"),
        ("evaluate --method fbp --images . --out kept.json", "holds no PNG"),
        ("evaluate --method fbp --images . --family discs", "not both"),
        ("evaluate --method fbp --noise -1", "noise"),
        ("evaluate --method magic", "unknown method"),
        ("evaluate --method absent.py:solve", "No module named"),
        ("evaluate --method a=fbp a=tv", "two methods are called a"),
        ("evaluate --weights kept.json", "damaged"),
        ("train --method unet --preset paper --out run", "no preset"),
        ("train --method psidonet-o --size 100 --out run", "8 divides"),
        ("train --method psidonet-o --angles -60:60:1 --steps 0 --out run", "steps"),
        ("train --method unet --size 16 --out kept.json", "kept.json"),
    ],
)
def test_a_mistake_gets_one_line_and_status_2(words, cause, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "kept.json").write_text("mine")
    assert main(words.split()) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
