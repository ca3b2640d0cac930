"""HDF5 files, with their links, virtual datasets and compression plugins."""

import os
import posixpath
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import h5py

from ....errors import InputError
from ..arrays import LazyArray, Unavailable
from ..scan import Contents
from . import hyperspy, nexus


def read(path: Path, files: ExitStack) -> Contents:
    """The file's datasets under all their names, and its NXtomo or HyperSpy scans."""
    file = files.enter_context(h5py.File(path, "r"))
    contents, links = Contents({}, groups={"": file}), {}
    arrays: dict[h5py.Dataset, Any] = {}  # equal for two names of one dataset
    for name, item in _walk("", [file]):
        if isinstance(item, h5py.SoftLink | h5py.ExternalLink):
            links[name] = item
        elif isinstance(item, h5py.Group):
            contents.groups[name] = item
        # MATLAB keeps the parts of its cell arrays under #refs#.
        elif isinstance(item, h5py.Dataset) and item.shape is not None and name[0] != "#":
            if item not in arrays:
                arrays[item] = _array(item, f"cannot read {path}: {name}", contents.sources)
            contents.arrays[name] = arrays[item]
    for name in links:
        reason = f"{name} links to {_target(name, links)}, which is missing"
        contents.dead_links[name] = Unavailable(f"cannot read {path}: {reason}")
    contents.scans = nexus.find_scans(contents, path) or hyperspy.find_scans(contents)
    return contents


def _walk(prefix: str, parents: list[h5py.Group]) -> Iterator[tuple[str, Any]]:
    """Each name below the last of ``parents``, with its group, its dataset or its dead link."""
    group = parents[-1]
    for key in group:
        try:
            item = group[key]
        except (KeyError, OSError, RuntimeError):
            item = group.get(key, getlink=True)
        yield prefix + key, item
        if isinstance(item, h5py.Group) and item not in parents:
            yield from _walk(f"{prefix}{key}/", [*parents, item])


def _target(name: str, dead_links: dict[str, Any]) -> str:
    """Where a dead link ends. A soft link often leads to an external one, whose file is gone."""
    link = dead_links[name]
    if isinstance(link, h5py.ExternalLink):
        return f"{link.path} in {link.filename}"
    goal = posixpath.join("/", posixpath.dirname(name), link.path, "")
    others = {other: onward for other, onward in dead_links.items() if other != name}
    on_the_way = [other for other in others if goal.startswith(f"/{other}/")]
    return _target(on_the_way[0], others) if on_the_way else link.path


def _array(dataset: h5py.Dataset, label: str, sources: list[Path]) -> LazyArray:
    """The dataset as an array. One that cannot be read says why, but only when it is used."""
    read = dataset.__getitem__
    try:
        _check_storage(dataset, sources)
    except InputError as error:
        read = Unavailable(f"{label} {error}").refuse
    if "MATLAB_class" in dataset.attrs:  # MATLAB writes its axes in reverse
        return LazyArray(dataset.shape[::-1], dataset.dtype, lambda index: read(index[::-1]).T)
    return LazyArray(dataset.shape, dataset.dtype, read, dataset.attrs)


def _check_storage(dataset: h5py.Dataset, sources: list[Path]) -> None:
    """Refuse a dataset whose plugin or files are missing. Its files are added to ``sources``."""
    if (holder := Path(dataset.file.filename)) not in sources:
        sources.append(holder)
    storage = dataset.id.get_create_plist()
    for code, *_ in map(storage.get_filter, range(storage.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            with suppress(ImportError):
                import hdf5plugin  # noqa: F401  (importing it registers its filters)
        if not h5py.h5z.filter_avail(code):
            raise InputError(f"needs the compression filter {code}; pip install hdf5plugin")
    if not dataset.is_virtual or "HDF5_VDS_PREFIX" in os.environ:
        return
    # HDF5 would silently give zeros for the parts of a virtual dataset that it cannot find.
    parts = {
        (storage.get_virtual_filename(number), storage.get_virtual_dsetname(number))
        for number in range(storage.get_virtual_count())
    }
    for filename, name in sorted(parts):
        if "%b" in filename + name:  # a pattern, for as many files as there are
            continue
        given = holder.absolute() if filename == "." else Path(filename)
        relative = given.name if given.is_absolute() else given
        places = [holder.parent / given, given, holder.resolve().parent / relative]
        source = next(filter(h5py.is_hdf5, places), None)
        with ExitStack() as opened:
            part = source and opened.enter_context(h5py.File(source, "r")).get(name)
            if not isinstance(part, h5py.Dataset):
                raise InputError(f"takes its values from {name} in {filename}, which is missing")
            _check_storage(part, sources)
