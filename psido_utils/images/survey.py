"""One pass over a folder, which checks every image and keeps a small record of each."""

import hashlib
import os
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

import numpy as np

from ..errors import InputError
from .formats import read_images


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
        with closing(read_images(folder / self.file, self.frame)) as images:
            image = next(images, None)
        if image is None or _digest(image) != self.digest:
            raise InputError(f"{folder / self.file} changed while it was in use: start again")
        return image


def survey(folder: Path) -> tuple[list[Entry], Counter[str]]:
    """Every image in a folder and below it, in the order of their names; and what was skipped."""
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder")
    entries, skipped = [], Counter[str]()
    for path in _files(folder):
        file = PurePosixPath(*path.relative_to(folder).parts)
        # Hidden files such as ._scan.png look like images, but are a system's notes on them.
        is_hidden = any(part.startswith(".") for part in file.parts)
        images = () if is_hidden else read_images(path)
        found = [(image.any(), max(image.shape), _digest(image)) for image in images]
        skipped["other file"] += not found
        for frame, (has_content, side, digest) in enumerate(found):
            skipped["blank image"] += not has_content
            if has_content:
                entries.append(Entry(file, frame, len(found) > 1, side, digest))
    if not entries:
        raise InputError(
            f"{folder} holds no PNG, TIFF, JPEG, MRC, .npy or DICOM image to use (other files: "
            f"{skipped['other file']}; blank images: {skipped['blank image']})"
        )
    return entries, skipped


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
