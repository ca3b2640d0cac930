"""Scan files as people save them, damaged ones, and the example downloads."""

import hashlib
import io
import threading
import zipfile
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import h5py
import mrcfile
import numpy as np
import pytest
import scipy.io
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st

from psido_utils import InputError, scans
from psido_utils.scans.io import examples
from psido_utils.scans.io.readers import read_angles
from psido_utils.scans.io.tables import read_table

MATRIX = np.random.default_rng(0).integers(0, 999, (12, 17)).astype(float)
STACK = np.stack([MATRIX, MATRIX + 1, MATRIX * 2])
ANGLES = np.arange(12) * 7.5


def read(path, **options):
    with scans.read_scan(path, **options) as scan:
        return scans.load(scan.data)


def save_hdf5(path, arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)


def save_mat73(path, arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            file[name] = np.atleast_2d(array).T
            file[name].attrs["MATLAB_class"] = b"double"
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def save_pages(path, array):
    for page in array.reshape(-1, *array.shape[-2:]):
        tifffile.imwrite(path, page, append=True)


def save_tiff(dtype, **options):
    return lambda p, a: tifffile.imwrite(p, a.astype(dtype), photometric="minisblack", **options)


HELPERS = {"angles": ANGLES, "gain": 2.0, "rotation": np.identity(3)}
SAVERS = {
    "c.npy": np.save,
    "fortran.npy": lambda p, a: np.save(p, np.asfortranarray(a).astype(">i4")),
    "a.npz": lambda p, a: np.savez_compressed(p, m=a, notes=np.array([{}]), **HELPERS),
    "classic.mat": lambda p, a: scipy.io.savemat(p, {"m": a, "name": "x", **HELPERS}),
    "zipped.mat": lambda p, a: scipy.io.savemat(p, {"m": a, **HELPERS}, do_compression=True),
    "v73.mat": lambda p, a: save_mat73(p, {"m": a, **HELPERS}),
    "a.h5": lambda p, a: save_hdf5(p, {"entry/m": a, **HELPERS}),
    "float.tif": save_tiff("f4"),
    "swapped.tif": save_tiff("u2", byteorder=">"),
    "zipped.tiff": save_tiff("u2", compression="zlib"),
    "pages.tif": save_pages,
}


@pytest.mark.parametrize("array", [MATRIX, STACK], ids=["one", "stack"])
@pytest.mark.parametrize("name", SAVERS)
def test_each_format_returns_what_was_saved(tmp_path, name, array):
    SAVERS[name](tmp_path / name, array)
    path = (tmp_path / name).rename(tmp_path / f"dent creusée {name.upper()}")
    np.testing.assert_array_equal(read(path), array)
    if path.suffix in (".NPZ", ".MAT", ".H5"):
        np.testing.assert_array_equal(read_angles(path)[0], ANGLES)


@pytest.mark.parametrize("share", [0, 0.01, 0.4, 0.7])
@pytest.mark.parametrize("name", SAVERS)
def test_a_file_that_is_cut_short_is_refused(tmp_path, name, share):
    SAVERS[name](path := tmp_path / name, STACK)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(InputError, match=r"\Acannot read [^\n]*\Z"):
        read(path)


@settings(max_examples=60)
@given(
    seed=st.integers(0, 99),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,", ", .", "  ."]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    title=st.sampled_from(["", "Mesure n° 3, été 2024", "# 6 8", "Scan 3"]),
    header=st.booleans(),
    form=st.sampled_from(["{:.4f}", "{:.6E}", "{:g}"]),
)
def test_text_tables(tmp_path_factory, seed, marks, encoding, newline, title, header, form):
    table = np.random.default_rng(seed).normal(size=(6, 8)).round(4)
    rows = [[form.format(value).replace(".", marks[-1]) for value in row] for row in table]
    rows = [[title], [f"bin{i}" for i in range(8)] if header else [], *rows, []]
    path = tmp_path_factory.getbasetemp() / "table.csv"
    path.write_bytes(newline.join(map(marks[:-1].join, rows)).encode(encoding))
    np.testing.assert_allclose(read(path), table)


def test_labels_are_not_data(tmp_path):
    labelled = np.column_stack([ANGLES, MATRIX])
    for corner in ("", "angle"):
        header = ",".join([corner, *map(str, range(17))])
        np.savetxt(tmp_path / f"a{corner}.csv", labelled, delimiter=",", header=header, comments="")
    with pytest.warns(UserWarning, match="labels"):
        np.testing.assert_array_equal(read(tmp_path / "a.csv"), MATRIX)
    np.testing.assert_array_equal(read(tmp_path / "aangle.csv"), MATRIX)
    np.testing.assert_array_equal(read_angles(tmp_path / "aangle.csv")[0], ANGLES)


@pytest.mark.parametrize(
    "text",
    [
        "30\n30,5\n31",
        "angle\n30.0\n30.5\n31.0\n",
        "30, 30.5, 31",
        "angle\n30,0\n30,5\n31,0",
        "view,angle\n0,30\n1,30.5\n2,31",
        "30 0 90\n30.5 0 90\n31 0 90",
        "phi theta psi\n0.001 0 30\n0 0 30.5\n-0.001 0 31",
        "2024-01-05\n30°\n30.5°\n31°",
        "angle\n３０．０\n30.5\n31",
    ],
)
def test_angle_files(tmp_path, text):
    (tmp_path / "a.txt").write_text(text, encoding="utf-8")
    assert list(read_angles(tmp_path / "a.txt")[0]) == [30, 30.5, 31]


@pytest.mark.parametrize("column", range(3))
@pytest.mark.parametrize("name", ["a.txt", "a.npy"])
def test_of_euler_angles_the_one_that_changes_is_taken(tmp_path, name, column):
    save = np.save if name == "a.npy" else np.savetxt
    euler = np.tile([90.0, 0, -90], (12, 1))
    euler[:, column] = ANGLES
    save(tmp_path / name, euler)
    np.testing.assert_array_equal(scans.given_angles(tmp_path / name), ANGLES)
    euler[:, column - 1] = ANGLES**2 / 90
    save(tmp_path / name, euler)
    with pytest.raises(InputError, match="exactly one row or column must change"):
        scans.given_angles(tmp_path / name)


@pytest.mark.parametrize("text", ["file,angle\np0.tif,-3\np1.tif,4.5", "p0.tif -3\np1.tif 4,5"])
def test_angles_beside_file_names(tmp_path, text):
    (tmp_path / "a.txt").write_text(text)
    with pytest.warns(UserWarning, match="column 1 .* is text"):
        assert list(read_angles(tmp_path / "a.txt")[0]) == [-3, 4.5]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1.5,2,3\n4,5", "line 2 has 2 values"),
        ("1;2;3;4;5;6x\n1;2;3;4;5;6", "line 1 holds '6x'"),
        ("1,2,3,4,5\n#DIV/0!,2,3,4,5", "line 2 holds '#DIV/0!'"),
        ("1,5;2.5\n1;2", "mixes"),
        ("1,234;987\n2,345;12", "thousands"),
        ("1.515,46;2.000,5\n3,5;4,5", "1.515,46 holds a thousands"),
        ("1 515,46;2,5\n3,5;4,5", "1 515,46 holds a thousands"),
        ("1 515.46,2.5\n3.5,4.5", "no table.*'3.5,4.5'"),
        ("10,5\n12,5\n14,5", "10,5 is ambiguous"),
        ("Scan 3\n0,0\n1,5\n2,10", "1,5 is ambiguous"),
        ("only words", "no table"),
        ("angle\n(60)\n0\n60", r"line 2 holds '\(60\)'"),
        ("angle\n60-\n0\n60", "line 2 holds '60-'"),
        ("angle\nn/a\n0\n60", "line 2 holds 'n/a'"),
        ("#DIV/0!\n0\n60", "line 1 holds '#DIV/0!'"),
    ],
)
def test_doubtful_tables_are_refused(tmp_path, text, cause):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        read(tmp_path / "a.csv")


@pytest.mark.parametrize(
    ("head", "first", "is_angle"),
    [
        ("angle,a,b\ndeg,1/mm,1/mm", [40, 10, 25], True),
        ("theta,values", [10, 25, 70], True),
        ("Angle-resolved scan", [40, 10, 25], False),
        ("Angle-resolved scan,,", [40, 10, 25], False),
    ],
)
def test_a_header_names_the_angles_and_a_title_does_not(tmp_path, head, first, is_angle):
    (tmp_path / "a.csv").write_text("\n".join([head, *(f"{x},0.5,2.5" for x in first)]))
    found = read_table(tmp_path / "a.csv")
    assert ("angles" in found) == is_angle
    assert (found["angles"] if is_angle else found["table"][:, 0]).tolist() == first


def test_several_arrays_need_a_choice(tmp_path):
    np.savez(tmp_path / "a.npz", clean=MATRIX, noisy=MATRIX + 1)
    with pytest.raises(InputError, match="clean, noisy.*`variable`"):
        read(tmp_path / "a.npz")
    np.testing.assert_array_equal(read(tmp_path / "a.npz", variable="noisy"), MATRIX + 1)


def test_pickles_and_huge_headers_are_refused(tmp_path):
    np.save(tmp_path / "a.npy", MATRIX.astype(object))
    with pytest.raises(InputError, match="pickled"):
        read(tmp_path / "a.npy")
    with open(tmp_path / "b.npy", "wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
        np.lib.format.write_array_header_1_0(file, header)
    with h5py.File(tmp_path / "c.h5", "w") as file:
        file.create_dataset("exchange/data", (10**4,) * 3, "f4", chunks=(1, 1, 100))
    for name in ("b.npy", "c.h5"):
        with pytest.raises(InputError, match="size limit"):
            read(tmp_path / name)


@pytest.mark.parametrize("is_v73", [False, True])
def test_helsinki_structs(tmp_path, is_v73):
    lengths = {"distanceSourceOrigin": 400, "distanceSourceDetector": 500, "pixelSizePost": 0.2}
    parameters = {"angles": ANGLES, **lengths}
    if is_v73:
        fields = {f"CtData/parameters/{name}": value for name, value in parameters.items()}
        save_mat73(tmp_path / "a.mat", {"CtData/sinogram": MATRIX, **fields})
    else:
        struct = {"type": "2d", "sinogram": MATRIX, "parameters": parameters}
        scipy.io.savemat(tmp_path / "a.mat", {"CtData": struct})
    with scans.read_scan(tmp_path / "a.mat") as scan:
        assert scan.fan.source_distance == pytest.approx(400 / (0.2 * 400 / 500))
        assert scan.bin_width == pytest.approx(0.16e7)
        np.testing.assert_array_equal(scan.angles, ANGLES)
        np.testing.assert_array_equal(scans.load(scan.data), MATRIX)


@pytest.fixture
def server(tmp_path, monkeypatch):
    """A loopback server in place of every publisher. Yields its files, by name."""
    files = {}

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            name = self.path[1:]
            is_ours = self.headers["User-Agent"].startswith("psido-utils/")
            self.send_response(403 if not is_ours else 200 if name in files else 404)
            self.end_headers()
            self.wfile.write(files.get(name, b""))

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as http:
        http.handle_error = lambda *_: None
        threading.Thread(target=http.serve_forever, args=[0.01], daemon=True).start()
        base = f"http://127.0.0.1:{http.server_port}/"
        np.save(saved := io.BytesIO(), MATRIX)
        files["good.npy"] = saved.getvalue()
        checked = (base + "{name}", hashlib.sha256(saved.getvalue()).hexdigest())
        sources = {
            **dict.fromkeys(["good.npy", "changed.npy"], checked),
            **dict.fromkeys(["page.npy", "absent.npy"], (base + "{name}", None)),
            **dict.fromkeys(["member.npy", "HAADF.mrc", "HAADF.rawtlt"], (base + "all.whl", None)),
        }
        monkeypatch.setattr(examples, "SOURCES", sources)
        for name, value in {"PSIDO_CACHE": tmp_path, "PSIDO_OFFLINE": 0, "no_proxy": "*"}.items():
            monkeypatch.setenv(name, str(value))
        monkeypatch.delenv("PSIDO_DATA", raising=False)
        yield files
        http.shutdown()


def test_examples_are_downloaded_once(server):
    with zipfile.ZipFile(archive := io.BytesIO(), "w") as zipped:
        zipped.writestr("folder/member.npy", server["good.npy"])
    server["all.whl"] = archive.getvalue()
    paths = [scans.example_path(name) for name in ("good.npy", "member.npy")]
    server.clear()
    for path in paths:
        np.testing.assert_array_equal(read(scans.example_path(path.name)), MATRIX)


def test_the_needle_comes_with_its_angles(server, tmp_path):
    mrcfile.write(tmp_path / "a.mrc", np.ones((3, 4, 5), "f4"))
    with zipfile.ZipFile(archive := io.BytesIO(), "w") as wheel:
        wheel.write(tmp_path / "a.mrc", "data/HAADF.mrc")
        wheel.writestr("data/HAADF.rawtlt", "-30\n0\n30\n")
    server["all.whl"] = archive.getvalue()
    with scans.read_scan(scans.example_path("needle")) as scan:
        assert list(scan.angles) == [-30, 0, 30]


@pytest.mark.parametrize(
    ("name", "cause"),
    [("changed", "SHA256"), ("page", "cannot read"), ("absent", "404")],
)
def test_a_failed_download_caches_nothing(server, tmp_path, name, cause):
    server.update({"changed.npy": server["good.npy"] + b" ", "page.npy": b"<html>"})
    with pytest.raises(InputError, match=f"{cause}.*PSIDO_DATA"):
        scans.example_path(f"{name}.npy")
    assert not list((tmp_path / "scans").iterdir())


def test_offline_uses_only_the_folder(server, tmp_path, monkeypatch):
    monkeypatch.setenv("PSIDO_OFFLINE", "1")
    monkeypatch.setenv("PSIDO_DATA", str(tmp_path))
    with pytest.raises(InputError, match="PSIDO_OFFLINE"):
        scans.example_path("good.npy")
    (tmp_path / "discs").mkdir()
    (tmp_path / "discs" / "good.npy").touch()
    assert scans.example_path("good.npy") == tmp_path / "discs" / "good.npy"
