"""A user's function, network or weights beside ours, in Python and from the command."""

from functools import partial
from pathlib import Path

import numpy as np
import pytest

import psido_utils as pu
from psido_utils.cli import main
from psido_utils.evaluation import evaluate_method, evaluate_methods, read_results, write_results
from psido_utils.methods import reconstructor
from psido_utils.networks import load_network

WEIGHTS = Path(__file__).with_name("released") / "format-1" / "unet.npz"
DATA = pu.Dataset("validation", pu.Geometry(16, range(0, 180, 12)))


def scaled_fbp(sinograms, geometry, gain=1.0):
    assert sinograms.ndim == 3
    sinograms *= gain
    return pu.fbp(pu.Radon(geometry), sinograms)


def test_a_function_is_scored_and_stored_as_ours_is(tmp_path):
    methods = {
        "dim": {"method": scaled_fbp, "gain": np.float32(0.5)},
        "dim too": partial(scaled_fbp, gain=0.5),
        "mine": scaled_fbp,
        "fbp": {},
    }
    write_results(tmp_path / "all.json", evaluate_methods(methods, DATA, 3))
    results = read_results(tmp_path / "all.json")
    assert list(results) == list(methods) and results["mine"].keys() == results["fbp"].keys()
    assert results["mine"]["RE"] == results["fbp"]["RE"] != results["dim"]["RE"]
    assert results["dim"]["RE"] == results["dim too"]["RE"]
    assert (results["dim"]["method"], results["dim"]["options"]) == ("scaled_fbp", {"gain": 0.5})


def test_a_function_gets_a_stack_that_it_may_overwrite():
    _, sinogram = DATA[0]
    image = reconstructor(scaled_fbp, DATA.geometry, gain=2)(sinogram)
    np.testing.assert_allclose(image, 2 * pu.fbp(DATA.radon, sinogram), atol=1e-5)


@pytest.mark.parametrize(
    "methods, cause",
    [
        ([lambda sinograms: sinograms], r"f\(sinograms, geometry\)"),
        ([3], "not a callable"),
        ([lambda sinograms, geometry: sinograms], r"shape \(2, 16, 16\)"),
        ([partial(scaled_fbp, gain=np.nan)], "finite"),
        ([scaled_fbp, partial(scaled_fbp, gain=2)], "two methods"),
        ({"mine": {"method": scaled_fbp, "lam": 1}}, "lam"),
        ({"mine": "runs/absent"}, "no weights at"),
    ],
)
def test_a_method_that_cannot_be_scored_is_refused(methods, cause):
    with pytest.raises(pu.InputError, match=cause):
        evaluate_methods(methods, DATA, 2)


def test_the_command_compares_two_sets_of_weights_and_a_file(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    network = load_network(WEIGHTS)
    network.geometry = DATA.geometry
    network.export_weights("first.npz")
    network.trainable_weights[-1].assign([0.3])
    network.export_weights("rate=2.npz")
    Path("my_project.py").write_text(
        "import numpy as np\n"
        "def black(sinograms, geometry): return np.zeros((len(sinograms), *geometry.image_shape))"
    )
    words = "--method my_project.py:black fbp --weights one=first.npz rate=2.npz --out r.json"
    assert main(["evaluate", *words.split(), "--count", "2"]) == 0
    results = read_results("r.json")
    printed = [line.split()[0] for line in capsys.readouterr().out.splitlines()[1:5]]
    assert printed == list(results) == ["black", "fbp", "one", "rate=2.npz"]
    assert results["black"]["RE"]["mean"] == 1
    assert results["one"]["RE"] != results["rate=2.npz"]["RE"] == evaluate_method(network, 2)["RE"]
    with pytest.raises(pu.InputError, match="trained for"):
        reconstructor(network, pu.Geometry(16))
