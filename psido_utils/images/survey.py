"""One pass over a folder, which checks every image and keeps a small record of each."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

import numpy as np

from ..errors import InputError


@dataclass(frozen=True, slots=True)
class Entry:
    """One image: its file within the folder, its place in that file, and a digest of its pixels."""

    file: PurePosixPath
    frame: int
    is_slice: bool
    side: int
    digest: str

    def __str__(self) -> str:
        return f"{self.file}[{self.frame}]" if self.is_slice else str(self.file)

    def read(self, folder: Path) -> np.ndarray:
        """The image, ``[row, column]`` from 0 to 1."""
        with closing(_read_images(folder / self.file, self.frame)) as images:
            image = next(images, None)
        if image is None or _digest(image) != self.digest:
            raise InputError(f"{folder / self.file} changed while it was in use: start again")
        return image


@dataclass(frozen=True)
class Survey:
    """A folder's images, in the order of their names, and how much else was in it."""

    entries: tuple[Entry, ...]
    other_files: int
    blank_images: int


def survey(folder: Path) -> Survey:
    """Read every image in a folder and below it, so that a damaged one is found at once."""
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder")
    entries, other_files, blank_images = [], 0, 0
    for path in _files(folder):
        file = PurePosixPath(*path.relative_to(folder).parts)
        # Hidden files such as ._scan.png look like images, but are a system's notes on them.
        is_hidden = any(part.startswith(".") for part in file.parts)
        images = () if is_hidden else _read_images(path)
        found = [(image.any(), max(image.shape), _digest(image)) for image in images]
        if not found:
            other_files += 1
        for frame, (has_content, side, digest) in enumerate(found):
            if has_content:
                entries.append(Entry(file, frame, len(found) > 1, side, digest))
            else:
                blank_images += 1
    if not entries:
        raise InputError(
            f"{folder} holds no PNG, TIFF, JPEG, MRC, .npy or DICOM image to use (other files: "
            f"{other_files}; blank images: {blank_images})"
        )
    return Survey(tuple(entries), other_files, blank_images)


def _read_images(path: Path, start: int = 0) -> Generator[np.ndarray, None, None]:
    from .formats import read_images  # its libraries would slow `import psido_utils`

    return read_images(path, start)


def _digest(image: np.ndarray) -> str:
    return hashlib.sha256(repr(image.shape).encode() + image.tobytes()).hexdigest()[:24]


def _files(folder: Path) -> Iterator[Path]:
    """Links to folders are followed, but no folder is entered twice."""

    def refuse(error: OSError) -> None:
        raise InputError(f"cannot read {error.filename}: {error.strerror}") from error

    visited = set()
    for parent, subfolders, names in os.walk(folder, onerror=refuse, followlinks=True):
        if (real := Path(parent).resolve()) in visited:
            subfolders.clear()
            continue
        visited.add(real)
        subfolders.sort()
        yield from (Path(parent, name) for name in sorted(names))
