"""HDF5 files, with their links, virtual datasets and compression plugins."""

from __future__ import annotations

import os
import posixpath
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import h5py

from ....errors import InputError
from ..arrays import LazyArray, Unavailable
from ..scan import Contents
from . import nexus
from .faults import optional_package

MAX_HOPS = 16
"""How many links in a row are followed. HDF5 has the same limit."""


def read(path: Path, files: ExitStack) -> Contents:
    """The file's datasets under all their names, and its NXtomo scans."""
    file = files.enter_context(h5py.File(path, "r"))
    contents, classes = Contents({}), {}
    arrays: dict[h5py.Dataset, Any] = {}  # equal for two names of one dataset
    for name, item in _walk(file):
        if isinstance(item, str):
            contents.dead_links[name] = Unavailable(f"cannot read {path}: {name} {item}")
        elif isinstance(item, h5py.Group):
            classes[name] = nexus.text_attribute(item, "NX_class")
        # MATLAB keeps the parts of its cell arrays under #refs#.
        elif isinstance(item, h5py.Dataset) and item.shape is not None and name[0] != "#":
            if item not in arrays:
                arrays[item] = _array(item, f"cannot read {path}: {name}", contents.sources)
            contents.arrays[name] = arrays[item]
    contents.scans = nexus.find_scans(contents, classes, path)
    return contents


def _walk(file: h5py.File) -> Iterator[tuple[str, Any]]:
    """Each name and its group or dataset; for a dead link, a text that says where it leads."""
    pending, followed = [("", file["/"])], set()
    while pending:
        prefix, group = pending.pop(0)
        # This visits subgroups too, but does not go through soft and external links.
        names: list[str] = []
        group.visit_links(names.append)
        for name in names:
            try:
                item = group[name]
            except (KeyError, OSError, RuntimeError):
                yield prefix + name, f"links to {_target(group, name)}, which is missing"
                continue
            yield prefix + name, item
            if not isinstance(item, h5py.Group):
                continue
            # Following each link once ends any loop of them.
            parent, last = posixpath.split(name)
            link = (group[parent or "."], last)
            is_hard = isinstance(group.get(name, getlink=True), h5py.HardLink)
            if not is_hard and link not in followed:
                followed.add(link)
                pending.append((f"{prefix}{name}/", item))


def _target(group: h5py.Group, name: str) -> str:
    """Where a dead link ends. A soft link often leads to an external one, whose file is gone."""
    path = posixpath.join(group.name, name)
    for _ in range(MAX_HOPS):
        parent, parts = group.file["/"], path.strip("/").split("/")
        while len(parts) > 1 and isinstance(_opened(parent, parts[0]), h5py.Group):
            parent = parent[parts.pop(0)]
        link = parent.get(parts[0], getlink=True)
        if isinstance(link, h5py.ExternalLink):
            return f"{link.path} in {link.filename}"
        if not isinstance(link, h5py.SoftLink):
            break
        group, path = parent, posixpath.join(parent.name, link.path, *parts[1:])
    return path


def _opened(group: h5py.Group, name: str) -> Any:
    try:
        return group[name]
    except (KeyError, OSError, RuntimeError):
        return None


def _array(dataset: h5py.Dataset, label: str, sources: list[Path]) -> Any:
    """The dataset as an array. One that cannot be read says why, but only when it is used."""
    read = dataset.__getitem__
    try:
        _check_storage(dataset, sources)
    except InputError as error:
        read = Unavailable(f"{label} {error}").refuse
    else:
        if "MATLAB_class" not in dataset.attrs:
            return dataset
    if "MATLAB_class" in dataset.attrs:  # MATLAB writes its axes in reverse
        return LazyArray(dataset.shape[::-1], dataset.dtype, lambda index: read(index[::-1]).T)
    return LazyArray(dataset.shape, dataset.dtype, read, dataset.attrs)


def _check_storage(dataset: h5py.Dataset, sources: list[Path], hops: int = 0) -> None:
    """Refuse a dataset whose plugin or files are missing. Its files are added to ``sources``."""
    if (holder := Path(dataset.file.filename)) not in sources:
        sources.append(holder)
    storage = dataset.id.get_create_plist()
    for number in range(storage.get_nfilters()):
        code, _, _, name = storage.get_filter(number)
        _require_filter(code, name.decode(errors="replace"))
    for filename, _, _ in dataset.external or []:
        if "HDF5_EXTFILE_PREFIX" not in os.environ and not os.path.exists(filename):
            raise InputError(f"keeps its values in {filename}, which is missing")
    if not dataset.is_virtual:
        return
    # HDF5 would silently give zeros for the parts of a virtual dataset that it cannot find.
    parts = {
        (storage.get_virtual_filename(number), storage.get_virtual_dsetname(number))
        for number in range(storage.get_virtual_count())
    }
    for filename, name in sorted(parts):
        if "%b" in filename + name:  # a pattern, for as many files as there are
            continue
        with ExitStack() as opened:
            source = _source_file(filename, holder)
            part = None
            if source is not None:
                part = _opened(opened.enter_context(h5py.File(source, "r")), name)
            if not isinstance(part, h5py.Dataset) or hops == MAX_HOPS:
                raise InputError(f"takes its values from {name} in {filename}, which is missing")
            _check_storage(part, sources, hops + 1)


def _source_file(filename: str, holder: Path) -> Path | None:
    """The file behind a virtual dataset of ``holder``, from the places where HDF5 looks."""
    if filename == ".":
        return holder
    given = Path(filename)
    relative = Path(given.name) if given.is_absolute() else given
    prefix = os.environ.get("HDF5_VDS_PREFIX", "").replace("${ORIGIN}", f"{holder.parent}/")
    folders = [Path(folder) for folder in prefix.split(os.pathsep) if folder]
    folders += [holder.parent, Path.cwd(), holder.resolve().parent]
    places = [folder / relative for folder in folders]
    if given.is_absolute():
        places.insert(0, given)
    return next((place for place in places if h5py.is_hdf5(place)), None)


def _require_filter(code: int, name: str) -> None:
    if h5py.h5z.filter_avail(code):
        return
    # A filter's name goes on with its web address.
    words = name.split(";")[0].strip()
    packing = f"is compressed with filter {code}" + (f" ({words})" if words else "")
    optional_package("hdf5plugin", f"{packing}, which")  # importing it registers its filters
    if not h5py.h5z.filter_avail(code):
        raise InputError(
            f"{packing}, which the package hdf5plugin lacks; name the folder of its plugin in "
            "HDF5_PLUGIN_PATH"
        )
