"""DICOM images: their frames, rescale and padding."""

from collections.abc import Iterator
from pathlib import Path

import imagecodecs
import numpy as np
import pydicom
from pydicom import encaps, pixels, uid

from .pixels import AIR, to_grey

# Hospitals' archives often compress in these ways, for which pydicom needs plugins.
DECODERS = {
    uid.JPEGLossless: imagecodecs.jpeg_decode,
    uid.JPEGLosslessSV1: imagecodecs.jpeg_decode,
    uid.JPEGExtended12Bit: imagecodecs.jpeg_decode,
    uid.JPEGLSLossless: imagecodecs.jpegls_decode,
    uid.JPEGLSNearLossless: imagecodecs.jpegls_decode,
}


def dicom_frames(path: Path, start: int) -> Iterator[np.ndarray]:
    """The frames from ``start`` on, in grey. A report, a plan or an index has none."""
    header = pydicom.dcmread(path, force=True, stop_before_pixels=True)
    if "Rows" not in header:
        kind = header.get("SOPClassUID") or header.file_meta.get("MediaStorageSOPClassUID")
        if not header or not kind or "Image Storage" in kind.name:
            raise ValueError("it holds no pixels")
        return
    syntax = header.file_meta.get("TransferSyntaxUID")
    frames = int(header.get("NumberOfFrames") or 1)
    # From a path, pydicom reads one frame at a time, but only if the file is a plain one.
    is_plain = syntax in (uid.ImplicitVRLittleEndian, uid.ExplicitVRLittleEndian)
    whole = None if is_plain and header.preamble else _whole_file(path)
    for frame in range(start, frames):
        if whole and syntax in DECODERS:
            encoded = encaps.get_frame(whole.PixelData, frame, number_of_frames=frames)
            stored = _with_sign(DECODERS[syntax](encoded), header)
        else:
            stored = pixels.pixel_array(whole or path, index=frame)
        yield _grey(stored, header, frame)


def _with_sign(unsigned: np.ndarray, header: pydicom.Dataset) -> np.ndarray:
    """JPEG knows no negative numbers, so DICOM gives it their two's complement."""
    if not header.PixelRepresentation:
        return unsigned
    half = 2 ** (header.BitsStored - 1)
    return ((unsigned.astype(int) + half) % (2 * half) - half).astype(np.int16)


def _whole_file(path: Path) -> pydicom.Dataset:
    whole = pydicom.dcmread(path, force=True)
    # Old files do not name their encoding, which pydicom has guessed by now.
    if not whole.file_meta.get("TransferSyntaxUID"):
        is_little_endian = whole.original_encoding[1]
        whole.file_meta.TransferSyntaxUID = (
            uid.ExplicitVRLittleEndian if is_little_endian else uid.ExplicitVRBigEndian
        )
    return whole


def _grey(stored: np.ndarray, header: pydicom.Dataset, frame: int) -> np.ndarray:
    colours = header.get("PhotometricInterpretation")
    if colours == "PALETTE COLOR":
        stored = pixels.apply_color_lut(stored, header)
    if stored.ndim == 3:
        return to_grey(stored)
    rescale = _rescale(header, frame)
    values = np.array(pixels.apply_modality_lut(stored, rescale), dtype=float)
    is_padding = _padding(stored, header)
    if is_padding.all():
        return np.zeros_like(values)
    if header.get("Modality") == "CT" and "RescaleIntercept" in rescale:
        # Attenuation is proportional to the Hounsfield value above that of air.
        values = np.maximum(values - AIR, 0)
    elif colours == "MONOCHROME1":  # the least value is shown as white
        values = values[~is_padding].max() - values
    return np.where(is_padding, min(values[~is_padding].min(), 0), values)


def _rescale(header: pydicom.Dataset, frame: int) -> pydicom.Dataset:
    """Where the rescale is: an enhanced file keeps it by frame, or once for all of its frames."""
    own = header.get("PerFrameFunctionalGroupsSequence", [])[frame : frame + 1]
    for group in (*own, *header.get("SharedFunctionalGroupsSequence", [])):
        if transformations := group.get("PixelValueTransformationSequence"):
            return transformations[0]
    return header


def _padding(stored: np.ndarray, header: pydicom.Dataset) -> np.ndarray:
    """The pixels outside the field of view, which have one stored value or a range of them."""
    ends = [header.get(name) for name in ("PixelPaddingValue", "PixelPaddingRangeLimit")]
    # Scanners mix up the signed and the unsigned form: -2000 may be written as 63536.
    values = np.array([end for end in ends if end is not None], int).astype(stored.dtype)
    if not values.size:
        return np.zeros(stored.shape, bool)
    return (values.min() <= stored) & (stored <= values.max())
