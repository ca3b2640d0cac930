"""The files of electron microscopes, synchrotrons and MATLAB, as laboratories write them."""

import io
import struct
import subprocess
import sys
import tracemalloc
from dataclasses import replace

import h5py
import hdf5plugin
import imagecodecs
import mrcfile
import numpy as np
import pytest
import scipy.io
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

from psido_utils import Geometry, InputError, phantoms, scans
from psido_utils.reconstruction import reconstruct
from psido_utils.scans.io import writers
from psido_utils.scans.io.axes import settle_detector

rng = np.random.default_rng(0)
VIEWS = rng.integers(200, 900, (12, 3, 17)).astype("u2")
FLATS = rng.integers(990, 999, (4, 3, 17)).astype("u2")
DARKS = rng.integers(0, 9, (2, 3, 17)).astype("u2")
ANGLES = np.arange(12) * 10.0 - 55


def read(path, **options):
    """The scan, with all its arrays in memory."""
    with scans.read_scan(path, **options) as scan:
        for name in ("data", "flat", "dark"):
            if getattr(scan, name) is not None:
                setattr(scan, name, scans.load(getattr(scan, name)))
        if scan.angles is not None:
            scan.angles = np.asarray(scan.angles)
        return scan


def assert_whole(scan):
    assert_array_equal(scan.data, VIEWS)
    assert_array_equal(scan.flat, FLATS)
    assert_array_equal(scan.dark, DARKS)


def refused(cause):
    return pytest.raises(InputError, match=rf"\A[^\n]*{cause}[^\n]*\Z")


# MRC


def save_old_mrc(path, array, mode, order="<", extended=0, imod_flags=None):
    """A header from before 2000: no word MAP, no machine stamp and no version."""
    header = bytearray(1024)
    struct.pack_into(f"{order}4i", header, 0, *array.shape[::-1], mode)
    struct.pack_into(f"{order}i", header, 92, extended)
    if imod_flags is not None:
        struct.pack_into(f"{order}2i", header, 152, 1146047817, imod_flags)
    values = array.astype(array.dtype.newbyteorder(order))
    path.write_bytes(header + b"\7" * extended + values.tobytes())


@pytest.mark.parametrize("dtype", ["i1", "i2", "u2", "f2", "f4", ">f4"])
def test_mrc_of_2014(tmp_path, dtype):
    views = (VIEWS % 100).astype(dtype) - np.array(0 if dtype == "u2" else 50, dtype)
    views[..., [0, -1]] = 0
    mrcfile.write(tmp_path / "a.st", views.astype(dtype), voxel_size=2.5)
    scan = read(tmp_path / "a.st")
    assert_array_equal(scan.data, views)
    assert (scan.view_axis, scan.bin_width) == (0, 2.5)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("dtype", "mode", "order", "flags"),
    [("u1", 0, "<", None), ("u1", 0, "<", 0), ("i2", 1, "<", None), ("i2", 1, ">", None)],
)
def test_old_mrc_headers(tmp_path, order, dtype, mode, flags):
    save_old_mrc(tmp_path / "a.mrc", VIEWS.astype(dtype), mode, order, 1280, flags)
    scan = read(tmp_path / "a.mrc")
    assert_array_equal(scan.data, VIEWS.astype(dtype))
    assert scan.bin_width is None


def test_signed_counts_start_at_zero(tmp_path):
    save_old_mrc(tmp_path / "bytes.mrc", np.int8(VIEWS // 8 - 8.0), 0, imod_flags=1)
    assert_array_equal(read(tmp_path / "bytes.mrc").data, VIEWS // 8 + 120)
    mrcfile.write(tmp_path / "words.mrc", np.int16(VIEWS * 50.0 - 32768))
    mrcfile.write(tmp_path / "flat.mrc", np.int16(FLATS * 50.0 - 32768))  # all above zero
    with scans.read_scan(tmp_path / "words.mrc") as a, scans.read_scan(tmp_path / "flat.mrc") as b:
        scan = replace(a, flat=b.data)
        assert_array_equal(scans.load(scan.data), VIEWS * 50)
        assert_array_equal(scans.load(scan.flat), FLATS * 50)


@pytest.mark.parametrize(
    ("air", "contrast", "shift"),
    [(60000, -33000, 32768), (30000, -9000, 32768), (700, 60000, 32768)]
    + [(0, -20000, 0), (20000, -20050, 0), (-300, 900, 0)],
)
def test_shifted_words_are_told_from_signed_ones(tmp_path, air, contrast, shift):
    values = np.tile(np.round(air + contrast * np.hanning(17)), (12, 3, 1))
    mrcfile.write(tmp_path / "a.mrc", np.int16(values - shift))
    assert_array_equal(read(tmp_path / "a.mrc").data, values)


@pytest.mark.parametrize("kind", ["old", "FEI1", "FEI2"])
def test_an_fei_header_gives_tilts_and_the_pixel(tmp_path, kind):
    with mrcfile.new(tmp_path / "a.mrc", VIEWS) as mrc:
        mrc.voxel_size = 1
        if kind == "old":
            records = np.zeros((1024, 32), "f4")
            records[:12, 0], records[:12, 11] = ANGLES, 3.36e-9
            mrc.header.extra2 = struct.pack("<16x2h64x", 0, 32)
        else:
            records = np.zeros(12, mrcfile.dtypes.get_ext_header_dtype(kind.encode(), "<"))
            records["Metadata size"] = records.itemsize
            records["Alpha tilt"], records["Pixel size X"] = ANGLES, 3.36e-9
            mrc.header.exttyp = kind
        mrc.set_extended_header(records)
    scan = read(tmp_path / "a.mrc")
    assert_array_equal(scan.angles, ANGLES)
    assert scan.bin_width == pytest.approx(33.6)
    np.savetxt(tmp_path / "a.tlt", ANGLES + 0.25)
    assert_array_equal(read(tmp_path / "a.mrc").angles, ANGLES + 0.25)


def test_bad_mrc_files(tmp_path):
    path = tmp_path / "a.mrc"
    save_old_mrc(path, VIEWS, 6)
    whole = path.read_bytes()
    for content, cause in [
        (whole[:-1], "cut short"),
        (whole[:100], "cut short"),
        (b"<html>" * 300, "not an MRC"),
        (struct.pack("<4i", 17, 3, 12, 4) + whole[16:], "complex"),
        (struct.pack("<4i", 10**4, 10**4, 10**4, 2) + whole[16:], "size limit"),
    ]:
        path.write_bytes(content)
        with refused(cause):
            read(path)


@pytest.mark.parametrize(
    ("name", "beside"),
    [("a.st", "a.rawtlt"), ("a.ali", "a.tlt"), ("a_ali.mrc", "a.tlt"), ("a.1.MRC", "a.1.TLT")],
)
def test_tilt_angles_are_found_by_name(tmp_path, name, beside):
    mrcfile.write(tmp_path / name, VIEWS)
    np.savetxt(tmp_path / beside, ANGLES, "%8.2f")
    np.savetxt(tmp_path / "another.tlt", ANGLES + 1)
    scan = read(tmp_path / name)
    assert_array_equal(scan.angles, ANGLES)
    assert beside in scan.angle_source


def test_refined_tilts_come_first_if_they_fit(tmp_path):
    mrcfile.write(tmp_path / "a.mrc", VIEWS)
    np.savetxt(tmp_path / "a.tlt", ANGLES[1:])
    with scans.read_scan(tmp_path / "a.mrc") as scan, refused("a.tlt has 11 angles.*`angles`"):
        scans.in_degrees(scan.angles)
    np.savetxt(tmp_path / "a.rawtlt", ANGLES)
    assert_array_equal(read(tmp_path / "a.mrc").angles, ANGLES)
    np.savetxt(tmp_path / "a.tlt", np.column_stack([ANGLES + 0.25, rng.permutation(12)]))
    assert_array_equal(read(tmp_path / "a.mrc").angles, ANGLES + 0.25)


@pytest.mark.parametrize("images", [VIEWS / 7, VIEWS[0] / 7], ids=["stack", "one"])
def test_mrc_out_is_valid(tmp_path, images):
    with scans.image_writer(tmp_path / "a.mrc") as write:
        write(iter(images.reshape(-1, 3, 17)), images.shape, voxel_size=(2, 4, 8))
    assert mrcfile.validate(tmp_path / "a.mrc", print_file=io.StringIO())
    with mrcfile.open(tmp_path / "a.mrc") as mrc:
        assert_array_equal(mrc.data, images.astype("f4"))
        assert mrc.voxel_size.item() == (8, 4, 2)
        assert mrc.header.rms == pytest.approx(images.std())
    assert_array_equal(scans.map_images(tmp_path / "a.mrc"), images.astype("f4"))


@pytest.mark.parametrize("name", ["a.mrc", "a.tif", "a.h5"])
@pytest.mark.parametrize("images", [VIEWS, VIEWS[0]], ids=["stack", "one"])
def test_outputs_state_their_voxels_or_claim_none(tmp_path, name, images):
    for voxel_size in (None, (50, 20, 20)):
        with scans.image_writer(tmp_path / name) as write:
            write(iter(images.reshape(-1, 3, 17)), images.shape, voxel_size)
        assert_array_equal(scans.map_images(tmp_path / name), images)
        width = read(tmp_path / name).bin_width
        assert width == (pytest.approx(20) if voxel_size else None)
    if name == "a.tif":
        with tifffile.TiffFile(tmp_path / name) as tiff:
            assert (tiff.imagej_metadata["unit"], tiff.imagej_metadata["spacing"]) == ("nm", 5)
            assert tiff.series[0].axes == "ZYX"[-images.ndim :]
    if name == "a.h5":
        with h5py.File(tmp_path / name) as file:
            assert_allclose(
                file["data/tomography/data"].attrs["element_size_um"], [5e-3, 2e-3, 2e-3]
            )


@pytest.mark.parametrize("name", ["a.npy", "a.tif", "a.mrc", "a.h5"])
def test_a_full_disk_names_the_file_and_leaves_nothing(tmp_path, name):
    resource = pytest.importorskip("resource")
    limits, image = resource.getrlimit(resource.RLIMIT_FSIZE), np.ones((2100, 2100))
    resource.setrlimit(resource.RLIMIT_FSIZE, (2**24, limits[1]))
    try:
        with refused(f"cannot write .*{name}"), scans.image_writer(tmp_path / name) as write:
            write(iter([image]), image.shape)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert not list(tmp_path.iterdir())


def test_a_stack_too_large_for_a_classic_tiff(tmp_path, monkeypatch):
    monkeypatch.setattr(writers, "_MAX_CLASSIC_TIFF_VALUES", 10)
    for voxel_size in (None, (1e6, 1e6, 1e6)):
        with scans.image_writer(tmp_path / "a.tif") as write:
            write(iter(VIEWS), VIEWS.shape, voxel_size)
        assert_array_equal(scans.map_images(tmp_path / "a.tif"), VIEWS)


# HyperSpy


@pytest.mark.parametrize("is_aligned", [False, True])
def test_hspy(tmp_path, is_aligned):
    axes = [
        {"navigate": True, "offset": -55, "scale": 10, "units": "degrees"},
        {"navigate": False, "scale": 0.004, "units": "µm"},
        {"navigate": False, "scale": 2.0, "units": "nm"},
    ]
    with h5py.File(tmp_path / "a.hspy", "w") as file:
        signal = file.create_group("Experiments/series")
        signal["data"], signal["metadata/thumbnail"] = VIEWS, np.ones((20, 20))
        for number, attrs in enumerate(axes):
            signal.create_group(f"axis-{number}").attrs.update(attrs)
        if is_aligned:
            signal["metadata/Tomography/_sig_tilts/data"] = ANGLES[:, None] + 0.25
            signal["metadata/Tomography"].attrs["tiltaxis"] = -2.8
    scan = read(tmp_path / "a.hspy")
    assert_array_equal(scan.data, VIEWS)
    assert_array_equal(scan.angles, ANGLES + 0.25 * is_aligned)
    assert scan.layout == ("view,bin,slice" if is_aligned else None)
    assert scan.voxel_size(["view", "slice", "bin"], pixel=3) == (40, 60, 60)
    assert scan.voxel_size(["view", "bin", "slice"]) == (20, 40, 40)


# NeXus

# Flats before, amid and after the views, and one frame that is marked invalid.
KEYS = np.array([2, 2, 1, 1] + [0] * 5 + [1, 3] + [0] * 7 + [1])


def group(parent, name, nx_class):
    made = parent.create_group(name)
    made.attrs["NX_class"] = np.bytes_(nx_class)
    return made


def save_nxtomo(path, entry="scan7", unit="degree", mode="w"):
    """Groups with a laboratory's own names, frames in another file, and links that are dead."""
    frames, angles = np.zeros((len(KEYS), 3, 17), "u2"), np.zeros(len(KEYS))
    frames[KEYS == 0], frames[KEYS == 1], frames[KEYS == 2] = VIEWS, FLATS, DARKS
    angles[KEYS == 0] = np.deg2rad(ANGLES) if unit == "rad" else ANGLES
    with h5py.File(path.with_name(f"{entry}-frames.h5"), "w") as file:
        file["frames"] = frames
    with h5py.File(path, mode) as file:
        top = group(file, entry, "NXentry")
        beamline = group(top, "beamline", "NXinstrument")
        camera = group(beamline, "pco", "NXdetector")
        camera["data"] = h5py.ExternalLink(f"{entry}-frames.h5", "frames")
        camera["image_key"], camera["mask"] = KEYS, np.ones((30, 30))
        camera["x_pixel_size"] = 6.5
        camera["x_pixel_size"].attrs["units"] = "micron"
        group(beamline, "crystal", "NXmonochromator")["rotation_angle"] = angles + 1
        group(beamline, "webcam", "NXdetector")["data"] = h5py.ExternalLink("gone.h5", "data")
        beamline["loop"], beamline["lost"] = h5py.SoftLink(top.name), h5py.SoftLink("/nowhere")
        stage = group(top, "stage", "NXsample")
        stage["rotation_angle"] = angles
        stage["rotation_angle"].attrs["units"] = np.array([unit.encode()])
        plot = group(top, "plot", "NXdata")
        plot["data"] = h5py.ExternalLink(f"{entry}-frames.h5", "frames")
        plot["image_key"] = h5py.SoftLink(camera["image_key"].name)


@pytest.mark.parametrize("unit", ["degree", "deg", "rad"])
@pytest.mark.parametrize("variable", [None, "scan7/plot/data"])
def test_nxtomo_is_found_by_its_classes(tmp_path, unit, variable):
    save_nxtomo(tmp_path / "a.nxs", unit=unit)
    scan = read(tmp_path / "a.nxs", variable=variable)
    assert_whole(scan)
    assert_allclose(scans.in_degrees(scan.angles, scan.angle_unit), ANGLES)
    assert_allclose(scans.given_angles(tmp_path / "a.nxs"), ANGLES)
    assert scan.bin_width == 6.5e4
    assert "scan7-frames.h5" in [source.name for source in scan.sources]


def test_nxtomo_alignment_frames_are_left_out(tmp_path):
    save_nxtomo(tmp_path / "a.nx")
    control = KEYS.copy()
    control[np.flatnonzero(KEYS == 0)[-2:]] = -1
    with h5py.File(tmp_path / "a.nx", "a") as file:
        file["scan7/beamline/pco/image_key_control"] = control
    scan = read(tmp_path / "a.nx")
    assert_array_equal(scan.data, VIEWS[:-2])
    assert_array_equal(scan.angles, ANGLES[:-2])


def test_several_nxtomo_entries_need_a_choice(tmp_path):
    save_nxtomo(tmp_path / "a.nxs", "first")
    save_nxtomo(tmp_path / "a.nxs", "second", unit="rad", mode="a")
    with refused("first/.*second/.*`variable`"):
        read(tmp_path / "a.nxs")
    assert read(tmp_path / "a.nxs", variable="second").angle_unit == "radians"


def test_bad_nxtomo_files(tmp_path):
    save_nxtomo(path := tmp_path / "a.nxs", unit="mm")
    with refused("'mm'"):
        read(path)
    with h5py.File(tmp_path / "scan7-frames.h5", "w") as file:
        file["frames"] = VIEWS
    with refused("19 image keys"):
        read(path)
    (tmp_path / "scan7-frames.h5").unlink()
    with refused("scan7-frames.h5, which is missing"):
        read(path)


@pytest.mark.parametrize(
    ("axes", "unit"), [([".", "motor", "x"], "rad"), (".:omega:x", ""), ([".", ".", "x"], "deg")]
)
def test_the_angles_may_be_an_axis_of_nxdata(tmp_path, axes, unit):
    with h5py.File(tmp_path / "a.nxs", "w") as file:
        plot = group(group(file, "entry", "NXentry"), "imaging", "NXdata")
        plot.attrs.update(signal="counts", axes=axes)
        plot["counts"], plot["errors"] = VIEWS.swapaxes(0, 1), np.ones((3, 12, 17))
        name = "motor" if unit else "omega"
        plot[name], plot["x"] = np.deg2rad(ANGLES) if unit == "rad" else ANGLES, np.arange(17) / 4
        plot[name].attrs["units"], plot["x"].attrs["units"] = unit, "mm"
    scan = read(tmp_path / "a.nxs")
    assert_array_equal(scan.data, VIEWS.swapaxes(0, 1))
    assert_allclose(scans.in_degrees(scan.angles, scan.angle_unit), ANGLES)
    assert (scan.view_axis, scan.bin_width) == (None if unit == "deg" else 1, 2.5e6)


# Any HDF5


def save_hdf5(path, items):
    with h5py.File(path, "w") as file:
        file.update(items)


def save_linked_exchange(folder):
    parts = {"data": VIEWS, "data_white": FLATS, "data_dark": DARKS, "theta": ANGLES}
    links = {}
    for name, array in parts.items():
        save_hdf5(folder / f"{name}.h5", {"raw/values": array})
        links[f"files/{name}"] = h5py.ExternalLink(f"{name}.h5", "raw")
        links[f"exchange/{name}"] = h5py.SoftLink(f"/files/{name}/values")
    save_hdf5(folder / "a.h5", {**links, "motors/theta": h5py.ExternalLink("gone.h5", "x")})


def test_soft_and_external_links(tmp_path):
    save_linked_exchange(tmp_path)
    scan = read(tmp_path / "a.h5")
    assert_whole(scan)
    assert_array_equal(scan.angles, ANGLES)


@pytest.mark.parametrize("name", ["data", "data_white", "data_dark", "theta"])
def test_a_missing_target_is_named(tmp_path, name):
    save_linked_exchange(tmp_path)
    (tmp_path / f"{name}.h5").unlink()
    with refused(f"exchange/{name} links to raw in {name}.h5, which is missing"):
        read(tmp_path / "a.h5")


def test_links_make_no_rivals_and_a_mask_does_not_replace_a_lost_scan(tmp_path):
    links = {"alias": h5py.SoftLink("/m"), "loop": h5py.SoftLink("/loop")}
    save_hdf5(tmp_path / "a.h5", {"m": VIEWS, "camera/dark": h5py.SoftLink("/gone"), **links})
    assert_array_equal(read(tmp_path / "a.h5").data, VIEWS)
    save_hdf5(tmp_path / "b.h5", {"mask": VIEWS[0], "data": h5py.ExternalLink("gone.h5", "x")})
    with refused("gone.h5"):
        read(tmp_path / "b.h5")


def test_a_virtual_dataset_that_lost_a_file_is_not_read_as_zeros(tmp_path):
    layout = h5py.VirtualLayout(VIEWS.shape, VIEWS.dtype)
    for start in (0, 6):
        save_hdf5(tmp_path / f"part{start}.h5", {"frames": VIEWS[start : start + 6]})
        layout[start : start + 6] = h5py.VirtualSource(f"part{start}.h5", "frames", (6, 3, 17))
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_virtual_dataset("data", layout)
    assert_array_equal(read(tmp_path / "a.h5").data, VIEWS)
    (tmp_path / "part6.h5").unlink()
    with refused("part6.h5, which is missing"):
        read(tmp_path / "a.h5")


def test_compression_plugins_are_loaded_only_when_needed(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("data", data=VIEWS, **hdf5plugin.Bitshuffle())
    # A process cannot forget a plugin, so this needs a new one.
    script = """if True:
        import sys
        from psido_utils import InputError, scans
        print("hdf5plugin" in sys.modules)
        sys.modules["hdf5plugin"] = None
        try:
            scans.load(scans.read_scan("a.h5").data)
        except InputError as error:
            print(error)
        del sys.modules["hdf5plugin"]
        print(scans.load(scans.read_scan("a.h5").data).sum())
    """.replace('"a.h5"', repr(str(tmp_path / "a.h5")))
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    was_imported, message, total = run.stdout.splitlines()
    assert was_imported == "False"
    assert "pip install hdf5plugin" in message and "damaged" not in message
    assert float(total) == VIEWS.sum()


@pytest.mark.parametrize("axes", ["theta:y:x", "y:theta:x"])
def test_data_exchange_with_no_theta(tmp_path, axes):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["exchange/data"] = VIEWS if axes == "theta:y:x" else VIEWS.swapaxes(0, 1)
        file["exchange/data"].attrs["axes"] = np.bytes_(axes)
    scan = read(tmp_path / "a.h5")
    assert_allclose(scan.angles, np.arange(12) * 180 / 11)
    assert "assumed" in scan.angle_source


@pytest.mark.parametrize(
    "settings",
    [
        {"rotation/rotation_start": [-55], "rotation/rotation_step": [10]},
        {"rotation/start": -55, "rotation/step": 10},
        {"setup/rotation_start_angle": -55, "setup/rotation_end_angle": 55},
    ],
)
def test_data_exchange_with_the_rotations_settings(tmp_path, settings):
    items = {f"process/acquisition/{name}": value for name, value in settings.items()}
    items["measurement/instrument/detection_system/objective/resolution"] = [0.69]
    save_hdf5(tmp_path / "a.h5", {"exchange/data": VIEWS, **items})
    scan = read(tmp_path / "a.h5")
    assert_allclose(scan.angles, ANGLES)
    assert scan.bin_width == pytest.approx(6900)


# Folders and pictures


@pytest.mark.parametrize("compression", [None, "zlib"])
def test_imagejs_signed_tiff(tmp_path, compression):
    signed = {"description": "ImageJ=1.54f\ncf=0\nc0=-32768.0\nc1=1.0\n", "metadata": None}
    save_series(tmp_path, "{}.tif", VIEWS + 32268, compression=compression, **signed)
    assert_array_equal(read(tmp_path / "0.tif").data, VIEWS[0] - 500.0)
    assert_array_equal(read(tmp_path).data, VIEWS - 500.0)


@pytest.mark.parametrize(
    ("options", "width"),
    [
        ({}, None),
        ({"resolution": (72, 72), "resolutionunit": "inch"}, None),
        ({"resolution": (118.11, 118.11), "resolutionunit": "centimeter"}, None),
        ({"resolution": (5000, 5000), "resolutionunit": "centimeter"}, 2e4),
        ({"imagej": True, "resolution": (4, 4), "metadata": {"unit": "\\u00B5m"}}, 2500),
        ({"imagej": True, "resolution": (4, 4), "metadata": {"unit": "pixel"}}, None),
        ({"ome": True, "metadata": {"PhysicalSizeX": 0.5, "PhysicalSizeXUnit": "nm"}}, 5),
    ],
)
def test_the_size_of_a_tiffs_pixels(tmp_path, options, width):
    save_series(tmp_path, "{}.tif", VIEWS[:2], **options)
    assert read(tmp_path / "0.tif").bin_width == pytest.approx(width)
    if "ome" not in options:
        assert read(tmp_path).bin_width == pytest.approx(width)


def save_series(folder, pattern, frames, numbers=None, **options):
    for number, frame in zip(numbers or range(len(frames)), frames, strict=True):
        path = folder / pattern.format(number)
        path.parent.mkdir(exist_ok=True, parents=True)
        if path.suffix == ".png":
            Image.fromarray(frame).save(path)
        elif path.suffix == ".npy":
            np.save(path, frame)
        else:
            tifffile.imwrite(path, frame, photometric="minisblack", **options)


@pytest.mark.parametrize(
    ("views", "flats", "darks"),
    [
        ("scan/view{}.tif", "scan/flat{}.tif", "scan/dark{}.tif"),
        ("scan/p-{}.png", "scan/OpenBeam_{}.png", "scan/DarkField_{}.png"),
        ("scan/scan_{:06}.TIF", "scan/io{:06}.tif", "scan/di{:06}.tif"),
        ("scan/white_oak_{}.tif", "scan/white_oak_ref_{}.tif", "scan/white_oak_dark_{}.tif"),
        ("scan/dark_rock_{}.tif", "scan/flat_{}.tif", "scan/dark_{}.tif"),
        ("scan/{}.npy", "scan/white{}.npy", "scan/dark{}.npy"),
        ("scan/tomo/{}.tif", "scan/flats/{}.tif", "scan/darks/{}.tif"),
        ("scan/{}.tif", "scan/flat_fields/{}.tif", "scan/dc/{}.tif"),
        ("scan/{}.tif", "flats/{}.tif", "darks_before/{}.tif"),
        ("scan/{}.tif", "scan_flat_{}.tif", "dark{}.tif"),
    ],
)
def test_folders_with_flats_and_darks(tmp_path, views, flats, darks):
    save_series(tmp_path, views, VIEWS)
    save_series(tmp_path, flats, FLATS, compression="zlib")
    save_series(tmp_path, darks, DARKS)
    for stray in ("._view0.tif", "Thumbs.db", "preview.png"):
        (tmp_path / "scan" / stray).write_text("not a view")
    np.savetxt(tmp_path / "scan" / "angles.txt", ANGLES)
    scan = read(tmp_path / "scan")
    assert_whole(scan)
    assert_array_equal(scan.angles, ANGLES)


def test_another_scan_keeps_its_flats(tmp_path):
    save_series(tmp_path, "scan1/{}.tif", VIEWS)
    for name in ("scan2_flats", "scan10_flats", "white_oak"):
        save_series(tmp_path, name + "/{}.tif", FLATS + 1)
    assert read(tmp_path / "scan1").flat is None
    save_series(tmp_path, "scan1_flats/{}.tif", FLATS)
    assert_array_equal(read(tmp_path / "scan1").flat, FLATS)
    assert_array_equal(read(tmp_path / "scan1_flats").data, FLATS)


@pytest.mark.parametrize("pattern", ["tilt_{:.1f}.tif", "tilt{:+g}.tif", "a3_{:g}deg.tif"])
def test_files_named_by_their_angles(tmp_path, pattern):
    save_series(tmp_path, "scan/" + pattern, VIEWS, list(ANGLES / 2))
    assert_array_equal(read(tmp_path / "scan").data, VIEWS)


def test_names_with_tags_and_more_flats_than_views(tmp_path):
    tags = [f"{k}_{letter}" for k, letter in enumerate("qwertyuiopas")]
    save_series(tmp_path, "scan/view{}.tif", VIEWS, tags)
    save_series(tmp_path, "scan/flat{}.tif", [FLATS[0]] * 13)
    save_series(tmp_path, "scan/flat_after{}.tif", FLATS)
    save_series(tmp_path, "dark{}.tif", DARKS[:, :2])
    with pytest.warns(UserWarning, match="dark field nearby is not used.*dark0.tif"):
        scan = read(tmp_path / "scan")
    assert_array_equal(scan.data, VIEWS)
    assert (len(scan.flat), scan.dark) == (17, None)


def test_bad_folders(tmp_path):
    with refused("folder with no"):
        read(tmp_path)
    save_series(tmp_path, "a/left{}.tif", VIEWS)
    save_series(tmp_path, "a/right{}.tif", VIEWS + 1)
    with refused("left#.tif, right#.tif.*`variable`"):
        read(tmp_path / "a")
    assert_array_equal(read(tmp_path / "a", variable="right#.tif").data, VIEWS + 1)
    save_series(tmp_path, "b/{}.tif", [*VIEWS, VIEWS[0, :2]])
    with refused("12.tif: its shape"):
        read(tmp_path / "b")
    (tmp_path / "b" / "3.tif").write_bytes(b"II*\0")
    with refused("3.tif: it is damaged"):
        read(tmp_path / "b")


@pytest.mark.parametrize("mode", ["L", "LA", "P", "RGB", "RGBA"])
@pytest.mark.parametrize("name", ["a.png", "a.tif"])
def test_grey_pictures(tmp_path, name, mode):
    grey = VIEWS[:, 0].astype("u1")
    Image.fromarray(grey).convert(mode).save(tmp_path / name)
    assert_array_equal(read(tmp_path / name).data, grey)


def test_png_keeps_sixteen_bits_and_refuses_colour(tmp_path):
    path, grey = tmp_path / "a.png", VIEWS[:, 0]
    path.write_bytes(whole := imagecodecs.png_encode(np.dstack([grey] * 3)))
    assert_array_equal(read(path).data, grey)
    for content, cause in [
        (imagecodecs.png_encode(np.dstack([grey, grey, grey + 1])), "colour"),
        (whole[: len(whole) // 2], "cut short"),
        (whole[:16] + struct.pack(">II", 30_000, 30_000) + whole[24:], "size limit"),
    ]:
        path.write_bytes(content)
        with refused(cause):
            read(path)


@pytest.mark.parametrize(
    ("stored", "layout", "shape"),
    [
        ((1, 1, 17, 12), None, (17, 12)),
        ((3, 1, 17, 12), None, (3, 17, 12)),
        ((1, 17, 12, 1), None, (17, 12)),
        ((1, 17, 12), "bin,view", (17, 12)),
        ((12, 1, 17), None, (12, 1, 17)),
    ],
)
def test_axes_of_length_one(tmp_path, stored, layout, shape):
    array = rng.normal(size=stored)
    np.save(tmp_path / "a.npy", array)
    with scans.read_scan(tmp_path / "a.npy") as scan:
        for data in (array, scan.data):
            assert_array_equal(
                scans.load(scans.Scan(data, layout=layout).data), array.reshape(shape)
            )


# MATLAB


@pytest.mark.parametrize(
    ("others", "layout"),
    [
        ({"xp": np.arange(-8, 9), "theta": ANGLES, "P": np.ones((11, 11))}, "matlab"),
        ({"theta": ANGLES}, "matlab"),
        ({"xp": np.arange(17), "theta": ANGLES}, None),
        ({}, None),
    ],
)
def test_the_output_of_matlabs_radon(tmp_path, others, layout):
    scipy.io.savemat(tmp_path / "a.mat", {"R": VIEWS[:, 0].T, **others})
    scan = read(tmp_path / "a.mat")
    assert_array_equal(scan.data, VIEWS[:, 0].T)
    assert (scan.layout, scan.centre) == (layout, 8 if layout else None)


# Which axis is the detector


def tilt_series(balls, shake=0):
    """``[view, slice, bin]`` of balls ``(x, y, z, radius)`` that turn about y."""
    random, (x, y, z, radius) = np.random.default_rng(1), np.transpose(balls)
    rows, bins = np.mgrid[-24:24, -24:24][..., None]
    views = []
    for tilt in np.deg2rad(np.linspace(-60, 60, 8)):
        down, right = random.uniform(-shake, shake, 2)
        across = bins + right - x * np.cos(tilt) - z * np.sin(tilt)
        views.append(np.sqrt((radius**2 - (rows + down - y) ** 2 - across**2).clip(0)).sum(-1))
    return views + random.normal(0, 0.01 * np.ptp(views), np.shape(views))


NEEDLE = [(0, y, 0, 7 + y / 8) for y in range(-12, 36, 2)]
SLAB = np.random.default_rng(2).uniform([-60, -28, -8, 1.5], [60, 28, 8, 4], (80, 4))
USUAL, LEVEL = ["view", "slice", "bin"], ["view", "bin", "slice"]


@pytest.mark.parametrize(
    ("balls", "shake"),
    [(NEEDLE, 0), (NEEDLE, 4), (SLAB, 0), (SLAB, 3), ([(9, 0, 4, 7)], 0)],
    ids=["needle", "shaken needle", "slab", "shaken slab", "ball"],
)
def test_the_data_tell_the_detector(balls, shake):
    views = tilt_series(balls, shake)
    assert settle_detector(views, USUAL, are_counts=False) == USUAL
    assert settle_detector(views.swapaxes(1, 2), USUAL, are_counts=False) == LEVEL


@pytest.mark.parametrize("shake", [0, 3])
def test_a_round_object_inside_the_picture_does_not(shake):
    with refused("layout='view,bin,slice'"):
        settle_detector(tilt_series([(0, -5, 0, 12), (0, 8, 0, 7)], shake), USUAL, are_counts=False)


# From the file to the image


def test_a_dead_link_stops_nothing_that_the_user_replaces(tmp_path):
    disc = [phantoms.Ellipse(0.1, 0, 0.5, 0.5, value=0.05)]
    sinogram = phantoms.ellipse_sinogram(disc, Geometry(32, range(0, 180, 4)))
    gone = h5py.ExternalLink("gone.h5", "x")
    counts, flat = 100 + 1000 * np.exp(-sinogram), np.full(sinogram.shape[1], 1100.0)
    save_hdf5(tmp_path / "a.h5", {"data": counts, "flat": flat, "dark": gone, "theta": gone})
    options = {"angles": "0:180:4", "method": "fbp", "size": 32, "pixel_size": 1}
    with refused("dark links to x in gone.h5"):
        reconstruct(tmp_path / "a.h5", **options)
    image = reconstruct(tmp_path / "a.h5", dark=flat - 1000, **options).image
    assert image[12:20, 14:22].mean() == pytest.approx(0.05, rel=0.02)


@pytest.mark.parametrize("name", ["a.mrc", "a.nxs", "folder"])
def test_one_slice_is_read_without_the_rest(tmp_path, name):
    stack = np.ones((20, 256, 256), "f4")
    if name == "a.mrc":
        mrcfile.write(tmp_path / name, stack)
    elif name == "a.nxs":
        save_hdf5(tmp_path / name, {"entry/data": stack, "entry/image_key": np.zeros(20)})
    else:
        save_series(tmp_path, "folder/{}.tif", stack)
    tracemalloc.start()
    try:
        with scans.read_scan(tmp_path / name) as scan:
            sinogram = scans.load(scan.data, (slice(None), slice(7, 8), slice(None)))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert sinogram.sum() == 20 * 256
    assert peak < stack.nbytes / 4
