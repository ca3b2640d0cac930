"""Folders of images: each format, the splits, the simulation and the cache."""

import os
import shutil
import tracemalloc
from dataclasses import replace

import imagecodecs
import mrcfile
import numpy as np
import pydicom
import pytest
import tifffile
from PIL import Image
from pydicom.data import get_testdata_file

import psido_utils as pu
from psido_utils.images import ImageFolder
from psido_utils.phantoms import Ellipse, ellipse_image, ellipse_sinogram

GEOMETRY = pu.Geometry(16, range(30, 150, 6))
OBJECT = [Ellipse(0.3, -0.2, 0.45, 0.3, 25, slope=(0.4, -0.2)), Ellipse(-0.4, 0.45, 0.3, 0.2, 110)]
PICTURE = ellipse_image(OBJECT, 32) / ellipse_image(OBJECT, 32).max()
BYTES, WORDS = np.uint8(np.round(255 * PICTURE)), np.uint16(np.round(4095 * PICTURE))
COLOUR = np.stack([BYTES] * 3, axis=-1)


@pytest.fixture(autouse=True)
def own_cache(tmp_path_factory, monkeypatch):
    monkeypatch.setenv("PSIDO_CACHE", str(tmp_path_factory.mktemp("cache")))


def save(folder, *names, side=32):
    """A different random image under each name."""
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        pixels = np.random.default_rng(list(name.encode())).integers(256, size=(side, side))
        Image.fromarray(np.uint8(pixels)).save(folder / name)


def ct_slice(path, stored, **tags):
    dataset = pydicom.dcmread(get_testdata_file("CT_small.dcm", download=False))
    dataset.Rows, dataset.Columns = stored.shape[-2:]
    dataset.PixelData = np.int16(stored).tobytes()
    del dataset.PixelPaddingValue
    for name, value in tags.items():
        if name.startswith("PixelPadding"):
            dataset.add_new(name, "SS" if value < 0 else "US", value)
        else:
            setattr(dataset, name, value)
    dataset.save_as(path)


def sideways_jpeg(path):
    exif = Image.Exif()
    exif[0x0112] = 6  # turn clockwise to show
    Image.fromarray(np.rot90(BYTES)).save(path, quality=100, exif=exif)


def with_palette(path):
    picture = Image.fromarray(255 - BYTES)
    picture.putpalette(np.repeat(np.arange(255, -1, -1), 3).tolist())
    picture.save(path)


def on_transparent_white(path):
    opacity = np.uint8(255 * (BYTES > 0))
    Image.fromarray(np.dstack([COLOUR | ~opacity[..., None], opacity])).save(path)


def padded_ct(value, **tags):
    return lambda path: ct_slice(path, np.where(WORDS, WORDS + 24.0, value), **tags)


def padded(image, value):
    """With a scanner's padding outside its circle."""
    return np.where(np.hypot(*(np.indices(image.shape) - 15.5)) > 16, value, image).astype(
        image.dtype
    )


WRITERS = {
    "grey.png": Image.fromarray(BYTES).save,
    "deep.PNG": Image.fromarray(WORDS).save,
    "deep colour.png": lambda p: p.write_bytes(imagecodecs.png_encode(np.dstack([WORDS] * 3))),
    "palette.png": with_palette,
    "transparent.png": on_transparent_white,
    "misnamed.jpg": lambda p: Image.fromarray(BYTES).save(p, "PNG"),
    "colour.jpeg": lambda p: Image.fromarray(COLOUR).save(p, quality=100),
    "sideways.jpg": sideways_jpeg,
    "float.tif": lambda p: tifffile.imwrite(p, 1e-9 * PICTURE, compression="zlib"),
    "planar.tiff": lambda p: tifffile.imwrite(
        p, np.stack([WORDS] * 3), photometric="rgb", planarconfig="separate"
    ),
    "inverted.tif": lambda p: tifffile.imwrite(p, 255 - BYTES, photometric="miniswhite"),
    "palette.tif": with_palette,
    "ink.tif": Image.fromarray(COLOUR).convert("CMYK").save,
    "négative.npy": lambda p: np.save(p, 2000 * PICTURE - 1000),
    "padded.npy": lambda p: np.save(p, padded(WORDS - 1000.0, -3024)),
    "stored padding.tif": lambda p: tifffile.imwrite(p, padded(np.int16(WORDS), -2000)),
    "imagej.tif": lambda p: tifffile.imwrite(
        p,
        padded(WORDS + 31768, 30768),
        description="ImageJ=1\ncf=0\nc0=-32768\nc1=1",
        metadata=None,
    ),
    "signed.mrc": lambda p: mrcfile.write(p, np.int16(12.0 * WORDS - 20000)),
    "colour.npy": lambda p: np.save(p, COLOUR),
    "rescaled.dcm": lambda p: ct_slice(p, WORDS + 500, RescaleSlope=2, RescaleIntercept=-2000),
    "IM0001": padded_ct(-2000),
    "high padding.dcm": padded_ct(9000, PixelPaddingValue=9000),
    "range.dcm": padded_ct(8500, PixelPaddingValue=9000, PixelPaddingRangeLimit=8000),
    "unsigned padding.dcm": lambda p: ct_slice(
        p, np.where(WORDS, WORDS + 1024.0, -2000), Modality="MR", PixelPaddingValue=63536
    ),
    "inverted.dcm": lambda p: ct_slice(
        p, 4095 - WORDS, Modality="CR", PhotometricInterpretation="MONOCHROME1"
    ),
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_image(name, tmp_path):
    WRITERS[name](tmp_path / name)
    data = ImageFolder(tmp_path)
    assert data.names == [name]
    np.testing.assert_allclose(data.image(0, 32), PICTURE, atol=0.012 if ".jp" in name else 0.003)


STACK = np.stack([np.rot90(WORDS, turns) for turns in range(5)])


@pytest.mark.parametrize(
    "name, write",
    [
        ("stack.npy", np.save),
        ("stack.tif", tifffile.imwrite),
        ("imagej.tif", lambda p, s: tifffile.imwrite(p, s, imagej=True, truncate=True)),
        ("pages.tif", lambda p, s: [tifffile.imwrite(p, page, append=True) for page in s]),
        ("volume.mrc", mrcfile.write),
        ("frames.dcm", lambda p, s: ct_slice(p, s + 24, NumberOfFrames=5)),
    ],
)
def test_a_stack_gives_each_of_its_slices(name, write, tmp_path):
    write(tmp_path / name, STACK)
    data = ImageFolder(tmp_path)
    assert len(data) == 5
    np.testing.assert_allclose(data.image(3, 32), np.rot90(PICTURE, 3), atol=1e-3)
    assert data.with_split("validation").names == [f"{name}[4]"]


@pytest.mark.parametrize(
    "syntax, encode",
    [
        (pydicom.uid.JPEGLSLossless, imagecodecs.jpegls_encode),
        (
            pydicom.uid.JPEGLosslessSV1,
            lambda words: imagecodecs.jpeg8_encode(words, lossless=True, bitspersample=16),
        ),
    ],
)
def test_compressed_dicom_keeps_its_negative_values(syntax, encode, tmp_path):
    hounsfield = np.int16(WORDS) - 1000
    ct_slice(tmp_path / "slice.dcm", hounsfield, RescaleIntercept=0)
    dataset = pydicom.dcmread(tmp_path / "slice.dcm")
    dataset.file_meta.TransferSyntaxUID = syntax
    dataset.PixelData = pydicom.encaps.encapsulate([bytes(encode(hounsfield.view(np.uint16)))])
    dataset.save_as(tmp_path / "slice.dcm")
    np.testing.assert_allclose(ImageFolder(tmp_path).image(0, 32), PICTURE, atol=1e-3)


def test_a_wide_image_is_padded_and_not_stretched(tmp_path):
    np.save(tmp_path / "wide.npy", np.ones((20, 40)))
    data = ImageFolder(tmp_path)
    np.testing.assert_allclose(data.image(0, 8)[:, 0], [0, 0, 1, 1, 1, 1, 0, 0], atol=1e-6)
    assert data.image(0, np.int64(100)).mean() == pytest.approx(0.5, abs=1e-3)


def test_other_files_are_skipped_and_counted(tmp_path):
    save(tmp_path, "a/b/c.png", ".ipynb_checkpoints/c.png")
    (tmp_path / "notes.txt").write_text("mine")
    (tmp_path / "a" / "._c.png").write_text("a system's notes")
    np.save(tmp_path / "labels.npy", np.arange(9))
    np.save(tmp_path / "air.npy", np.zeros((9, 9)))
    shutil.copy(get_testdata_file("rtplan.dcm", download=False), tmp_path)
    if os.name == "posix":
        (tmp_path / "a" / "loop").symlink_to(tmp_path)
    data = ImageFolder(tmp_path)
    assert data.names == ["a/b/c.png"]
    assert "5 other files and 1 blank image" in data.report()


@pytest.mark.parametrize("kept", [0, 0.02, 0.6])
@pytest.mark.parametrize(
    "name", ["deep.PNG", "colour.jpeg", "float.tif", "colour.npy", "rescaled.dcm"]
)
def test_a_damaged_image_is_named_at_once(name, kept, tmp_path):
    save(tmp_path, "a.png", "b.png")
    path = tmp_path / name
    WRITERS[name](path)
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(pu.InputError, match=f"^cannot read the image .*{name}: .+$"):
        ImageFolder(tmp_path, "train")


def test_folders_that_cannot_be_used_say_why(tmp_path):
    with pytest.raises(pu.InputError, match="not a folder"):
        ImageFolder(tmp_path / "missing")
    with pytest.raises(pu.InputError, match="holds no PNG"):
        ImageFolder(tmp_path)
    save(tmp_path, "only.png")
    with pytest.raises(pu.InputError, match="needs two images"):
        ImageFolder(tmp_path, "train")
    np.save(tmp_path / "holes.npy", np.full((8, 8), np.nan))
    with pytest.raises(pu.InputError, match="holes.npy.*not finite"):
        ImageFolder(tmp_path)


@pytest.mark.parametrize("top", ["", "export/", "train/"])
def test_no_patient_is_on_both_sides(top, tmp_path):
    files = [f"{top}p{p}/series{s}/{k}.png" for p in range(12) for s in range(2) for k in range(2)]
    save(tmp_path, *files, side=8)
    training, validation = (ImageFolder(tmp_path, split).names for split in ("train", "validation"))
    assert sorted(training + validation) == sorted(files)
    seen, held_out = ([name.split("/")[-3] for name in names] for names in (training, validation))
    assert not set(seen) & set(held_out)
    assert len(set(held_out)) == len(set(held_out[:2])) == 2


def test_subfolders_that_name_a_split_are_respected(tmp_path):
    save(tmp_path, "Train/a.png", "val/b.png", "test/c.png", "masks/a.png")
    found = [ImageFolder(tmp_path, split).names for split in ("train", "validation", "test")]
    assert found == [["Train/a.png"], ["val/b.png"], ["test/c.png"]]


def test_a_large_image_is_scanned_without_the_inverse_crime(tmp_path):
    np.save(tmp_path / "large.npy", ellipse_image(OBJECT, 250))
    data = ImageFolder(tmp_path, geometry=GEOMETRY, noise=0)
    image, sinogram = data[0]
    exact = (
        ellipse_sinogram(OBJECT, GEOMETRY) * image.sum() / ellipse_image(OBJECT, 250).mean() / 256
    )
    assert pu.relative_error(exact, sinogram) < 0.6 * pu.relative_error(exact, data.radon(image))
    assert "inverse crime" not in data.report()
    noisy = replace(data, noise=0.05)[0][1]
    assert np.std(noisy - sinogram) / sinogram.max() == pytest.approx(0.05, rel=0.1)


def test_a_small_image_is_kept_as_it_is_and_the_crime_is_reported(tmp_path):
    np.save(tmp_path / "small.npy", PICTURE)
    data = ImageFolder(tmp_path, geometry=pu.Geometry(32, [10, 50]), noise=0)
    np.testing.assert_allclose(data[0][0], PICTURE, atol=1e-6)
    assert pu.relative_error(data.radon(PICTURE), data[0][1]) < 1e-4
    assert "1 image under 64 pixels wide: too small to avoid the inverse crime" in data.report()


def test_a_changed_folder_never_meets_a_stale_cache(tmp_path):
    path = tmp_path / "image.npy"
    np.save(path, PICTURE)
    before, stamp = ImageFolder(tmp_path, geometry=GEOMETRY), path.stat().st_mtime_ns
    (given,), (truth,) = before.pairs([0])
    np.testing.assert_allclose(given, before.radon.adjoint(before[0][1]), rtol=1e-4)
    np.save(path, PICTURE[::-1])
    os.utime(path, ns=(stamp, stamp))  # the same name, size and time
    after = ImageFolder(tmp_path, geometry=GEOMETRY)
    np.testing.assert_allclose(after.pairs([0])[1][0], truth[::-1], atol=1e-6)
    assert after.record != before.record and after != before
    with pytest.raises(pu.InputError, match="changed while it was in use"):
        before[0]


def test_memory_does_not_grow_with_the_folder(tmp_path):
    def peak(count):
        for index in range(count):
            np.save(tmp_path / f"{index}.npy", np.eye(200) + index)
        tracemalloc.start()
        data = ImageFolder(tmp_path, geometry=GEOMETRY)
        for index in range(count):
            data.pairs([index])
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(12) > peak(48) - 4 * np.eye(200).nbytes
