"""From a scan to an image: orientation, scale, refusals, stacks, and the measured scans."""

import re
import tracemalloc

import h5py
import numpy as np
import pytest
import tifffile
from PIL import Image
from skimage.transform import radon

import psido_utils as pu
from psido_utils import InputError, methods, scans
from psido_utils.cli import main
from psido_utils.phantoms import Ellipse, add_noise, ellipse_image, ellipse_sinogram
from psido_utils.reconstruction import reconstruct

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")

OBJECT = [Ellipse(0.1, -0.1, 0.7, 0.5, 20, 0.5), Ellipse(0.35, 0.1, 0.25, 0.12, 70, 0.5)]
HALF_TURN = np.arange(0, 180, 3)
TRUTH = ellipse_image(OBJECT, 32)
GRID = {"size": 32, "pixel_size": 1}


def project(angles=HALF_TURN, size=32, **options):
    return ellipse_sinogram(OBJECT, pu.Geometry(size, angles, **options)).astype(float)


def fbp(scan, angles=HALF_TURN, **options):
    return reconstruct(scan, angles, **{"method": "fbp", **GRID, **options}).image


def middle(image):
    weights = np.where(image > 0.1, image, 0)
    return np.tensordot(np.indices(image.shape), weights) / weights.sum()


def example(name):
    try:
        return scans.example_path(name)
    except InputError:
        pytest.skip(f"{name} is not in PSIDO_DATA")


@pytest.fixture
def stand_in(monkeypatch):
    """TV in place of every network, as if trained on the geometry in the returned list."""
    trained, real = [pu.Geometry(32, range(30, 150, 2))], methods.reconstructor

    def reconstructor(method, geometry, weights=None, **options):
        if method in methods.CLASSICAL:
            return real(method, geometry, weights, **options)
        assert geometry == trained[0]
        return real("tv", geometry, iterations=100)

    monkeypatch.setattr(methods, "trained_geometry", lambda *_: trained[0])
    monkeypatch.setattr(methods, "reconstructor", reconstructor)
    return trained


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("circle", [False, True])
@pytest.mark.parametrize("size", [32, 33, 36])
def test_scikit_image_comes_back_in_place(size, circle, transposed):
    truth = ellipse_image(OBJECT, size)
    sinogram = radon(truth, HALF_TURN, circle=circle)
    if transposed and sinogram.shape[0] % 2 > size % 2:
        # Nothing in such an array tells of scikit-image, so the user must.
        image = fbp(sinogram, size=size, layout="skimage")
    else:
        image = fbp(sinogram.T if transposed else sinogram, size=size, pixel_size=None)
    assert pu.relative_error(truth, image) < 0.15
    np.testing.assert_allclose(middle(image), middle(truth), atol=0.06)


@pytest.mark.parametrize("method", ["fbp", "fista", "tv"])
@pytest.mark.parametrize(("size", "bins"), [(32, 32), (32, 49), (33, 48)])
def test_astra_comes_back_in_place(method, size, bins):
    truth = ellipse_image(OBJECT, size)
    sinogram = pu.Radon(pu.Geometry(size, HALF_TURN, bins))(truth)
    options = {} if method == "fbp" else {"iterations": 30}
    image = fbp(sinogram, size=size, method=method, **options)
    assert pu.relative_error(truth, image) < 0.15
    np.testing.assert_allclose(middle(image), middle(truth), atol=0.06)


def test_angles_in_any_order_and_turn():
    rng = np.random.default_rng(0)
    angles = rng.permutation(HALF_TURN + rng.uniform(-1, 1, 60) + 180 * rng.integers(-2, 3, 60))
    assert pu.relative_error(fbp(project()), fbp(project(angles), angles)) < 0.03


def test_what_is_ambiguous_needs_the_users_word():
    square, expected = project(bins=60), fbp(project(bins=60), layout="view,bin")
    with pytest.raises(InputError, match="`layout"):
        fbp(square)
    np.testing.assert_allclose(fbp(square.T, layout="bin,view"), expected, atol=1e-6)
    sinogram, radians = project(), np.deg2rad(HALF_TURN)
    with pytest.raises(InputError, match="radians"):
        fbp(sinogram, radians)
    np.testing.assert_allclose(
        fbp(sinogram, radians, angle_unit="radians"), fbp(sinogram), atol=1e-4
    )
    for doubtful in (np.exp(-sinogram / 10), 5e4 * np.exp(-sinogram / 10), -sinogram):
        with pytest.raises(InputError, match="`values"):
            fbp(doubtful)
    counted = fbp(5e4 * np.exp(-sinogram / 10), values="counts")
    np.testing.assert_allclose(10 * counted, fbp(sinogram), atol=1e-4)


def test_counts_are_corrected_and_bad_rays_ignored(tmp_path):
    gain = np.random.default_rng(0).uniform(800, 1200, 49)
    counts = 100 + gain * np.exp(-np.roll(project(), 3, axis=1) / 10)
    counts[5, 20], counts[:, 22], counts[7, 30] = 0, 4095, np.nan
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["exchange/data"], file["exchange/theta"] = counts[:, None], np.deg2rad(HALF_TURN)
        file["exchange/theta"].attrs["units"] = "rad"
        file["exchange/data_white"] = np.tile(100 + gain, (4, 1, 1))
        file["exchange/data_dark"] = np.full((2, 1, 49), 100)
    with pytest.warns(UserWarning, match="ignored 61 of"):
        result = reconstruct(tmp_path / "a.h5", method="fbp", **GRID)
    assert result.centre == pytest.approx(27, abs=0.1)
    assert pu.relative_error(fbp(project()), 10 * result.image[0]) < 0.05


def test_a_stuck_bin_and_an_offset_in_line_integrals():
    sinogram = project() + 2
    sinogram[:, 22] = 0
    with pytest.warns(UserWarning, match="ignored 60 of"):
        assert pu.relative_error(fbp(project()), fbp(sinogram)) < 0.05


def test_noise_does_not_move_the_centre():
    angles = np.arange(0, 120, 2)
    assert reconstruct(add_noise(project(angles)), angles, method="fbp").centre == 24


def test_a_small_grid_is_a_crop():
    small, whole = (fbp(project(), method="tv", size=size, iterations=50) for size in (16, 32))
    assert pu.relative_error(whole[8:24, 8:24], small) < 0.01


@pytest.mark.parametrize("method", ["fbp", "ista", "tv", "psidonet-o"])
def test_scaling_the_data_scales_the_image(stand_in, method):
    angles = np.arange(30, 150, 2)
    options = {"iterations": 20} if method in ("ista", "tv") else {}
    small, large = (fbp(k * project(angles), angles, method=method, **options) for k in (1e-9, 1e9))
    assert pu.relative_error(1e18 * small.astype(float), large) < 1e-3


@pytest.mark.parametrize("start", [30, 120, -150, 0, 77.7, 310])
def test_a_network_serves_any_start(stand_in, start):
    angles = (start + np.arange(0, 120, 2))[::-1]
    result = reconstruct(project(angles), angles, method="psidonet-x", pixel_size=1)
    assert pu.relative_error(TRUTH, result.image) < 0.16


@pytest.mark.parametrize(
    ("angles", "size"),
    [(np.arange(-45, 45, 0.7), 32), (np.arange(30, 150, 2), 44), (HALF_TURN, 32)],
)
def test_a_refusal_names_a_training_that_would_fit(stand_in, angles, size):
    assert reconstruct(project(angles), angles, size=size).method == "tv"
    with pytest.raises(InputError, match="`method='tv'`") as refusal:
        reconstruct(project(angles), angles, method="psidonet-o", size=size)
    text, side = re.search(r"--angles (\S+) --size (\d+)`", str(refusal.value)).groups()
    stand_in[0] = pu.Geometry(int(side), scans.parse_angles(text))
    result = reconstruct(project(angles), angles, method="psidonet-o", size=int(side))
    assert result.image.sum() * result.pixel_size**2 == pytest.approx(TRUTH.sum(), rel=0.02)


def test_a_refusal_of_a_long_arc_names_the_views_to_keep(stand_in):
    angles = np.arange(10, 190, 2)
    with pytest.raises(InputError, match="`keep='10:130'`"):
        reconstruct(project(angles), angles, method="psidonet-o")
    assert reconstruct(project(angles), angles, method="psidonet-o", keep=(10, 130)).image.any()


@pytest.mark.parametrize("method", ["fbp", "tv", "psidonet-o"])
def test_fan_beams(stand_in, method):
    angles, fan = np.arange(0, 360, 4 if method == "tv" else 2), pu.Fan(60, 30)
    options = {"tv": {"iterations": 30}, "psidonet-o": {"keep": (-60, 60)}}.get(method, {})
    sinogram = np.roll(project(angles, fan=fan), 3, axis=1)
    result = reconstruct(sinogram, angles, fan=fan, method=method, **GRID, **options)
    assert ("rebinned" in result.assumed["views"]) == (method == "psidonet-o")
    assert pu.relative_error(TRUTH, result.image) < 0.16


@pytest.mark.parametrize("axes", [(0, 1, 2), (1, 0, 2), (0, 2, 1), (2, 1, 0)])
def test_a_stack_is_its_slices(tmp_path, axes):
    factors = np.array([1, 0, 3])[:, None, None]
    stack = (factors * project()).transpose(axes)
    images = fbp(stack, out=tmp_path / "a.tif")
    np.testing.assert_allclose(images, factors * fbp(project()), atol=1e-5)
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "a.tif"), images)
    np.testing.assert_allclose(fbp(stack, slice_index=2), images[2], atol=1e-5)


def test_memory_does_not_grow_with_the_stack(tmp_path, monkeypatch):
    monkeypatch.setattr("psido_utils.scans.prepare.sinograms.BLOCK_VALUES", 2**12)
    monkeypatch.setattr("psido_utils.reconstruction.survey.SAMPLE_VALUES", 2**12)
    angles, peaks = np.arange(0, 180, 15), []
    for count in (20, 140):
        np.save(tmp_path / "in.npy", np.tile(project(angles), (count, 1, 1)))
        tracemalloc.start()
        images = fbp(tmp_path / "in.npy", angles, out=tmp_path / f"{count}.npy")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert images.shape == (count, 32, 32)
    assert peaks[1] - peaks[0] < images.nbytes / 2


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("scan.npy", project(HALF_TURN - 90))
    np.save("nan.npy", np.full((60, 49), np.nan))
    np.save("stack.npy", np.stack([project()] * 2))
    (tmp_path / "empty.npy").touch()
    (tmp_path / "old.png").write_text("old")
    return tmp_path


def test_the_command_writes_an_image_and_its_assumptions(folder, capsys):
    command = "reconstruct scan.npy --angles -90:90:3 --size 32 --method fbp --out a.PNG"
    assert main(command.split()) == 0
    topics = [line.split()[0] for line in capsys.readouterr().out.splitlines()]
    assert {"views", "centre", "grid", "scale", "method"} < set(topics)
    assert pu.relative_error(TRUTH, np.asarray(Image.open("a.PNG")) / 255) < 0.15


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("empty.npy", "empty"),
        ("absent.npy", "no such file"),
        ("nan.npy", "no finite values"),
        ("stack.npy", "2 slices"),
        ("stack.npy --slice 2", "no slice 2"),
        ("scan.npy --angles 0:180:1", "180 angles"),
        ("scan.npy --keep 200:250", "fewer than two"),
        ("scan.npy --center 99", "centre"),
        ("scan.npy --size 99999", "over 8192"),
        ("scan.npy --pixel-size 0", "--pixel-size"),
        ("scan.npy --method art", "unknown method"),
        ("scan.npy --method psidonet-o --weights empty.npy", "empty.npy"),
        ("scan.npy --out absent/a.npy", "cannot write"),
        ("scan.npy --out a.jpg", "extension"),
        ("scan.npy --out scan.npy", "an input"),
    ],
)
def test_a_mistake_is_one_line_and_changes_no_file(folder, capsys, arguments, cause):
    before = {path: path.read_bytes() for path in folder.iterdir()}
    assert (
        main(f"reconstruct --angles -90:90:3 --method fbp --out old.png {arguments}".split()) == 2
    )
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def tooth_error(method, factor=1):
    options = {"slice_index": 0, "size": 128, "pixel_size": 4}
    full = reconstruct(example("tooth.h5"), method="fbp", **options)
    limited = reconstruct(example("tooth.h5"), method=method, keep=(30, 150), **options)
    # Mirroring the first view on the last puts the axis at 295.8.
    assert [full.centre, limited.centre] == pytest.approx([295.8, 295.8], abs=1)
    return pu.relative_error(full.image, factor * limited.image)


def test_the_tooth():
    # The independent figure weights a view by its own degree, not by 180° / views.
    assert tooth_error("fbp", factor=120 / 180) == pytest.approx(0.555, abs=0.02)
    assert tooth_error("tv") < 0.18


def test_a_helsinki_disc_matches_the_organisers_segmentation():
    image = reconstruct(example("htc2022_ta_full.mat"), method="fbp", size=128, pixel_size=4).image
    with scans.read_scan(example("htc2022_ta_full_recon_fbp_seg.mat")) as reference:
        inside = scans.load(reference.data).reshape(128, 4, 128, 4).mean(axis=(1, 3)) > 0.5
    assert pu.matthews_correlation(inside, image > np.median(image[inside]) / 2) > 0.98


def test_shipped_network_on_the_tooth():
    assert tooth_error("psidonet-o") < 0.35


def test_shipped_network_turns_the_frame():
    truth, sinogram = pu.Dataset("validation")[0]
    images = [
        reconstruct(sinogram, start + np.arange(120), method="psidonet-o", pixel_size=1).image
        for start in (30, 120)
    ]
    assert pu.relative_error(truth, images[0]) < 0.35
    assert pu.relative_error(np.rot90(images[0]), images[1]) < 0.01
    angles = np.arange(-5, 115)
    turned = reconstruct(project(angles, 128), angles, method="psidonet-o", pixel_size=1)
    assert pu.relative_error(ellipse_image(OBJECT), turned.image) < 0.35


def test_shipped_network_suggests_a_training_that_works(folder, capsys):
    np.save("short.npy", project(np.arange(-45, 45, 3)))
    command = "reconstruct short.npy --angles -45:45:3 --out a.npy --method psidonet-o --size 32"
    assert main(command.split()) == 2
    training, more = re.search(r"`psido (.*)` and pass (.*)", capsys.readouterr().err).groups()
    assert main(training.replace("--preset cpu", "--preset quick").split()) == 0
    assert main(f"{command} {more}".split()) == 0
    assert pu.relative_error(TRUTH, np.load("a.npy")) < 0.5
