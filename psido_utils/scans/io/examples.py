"""The measured scans of the book, from a folder or from their publishers.

The tooth is from TomoPy (Gürsoy, De Carlo, Xiao and Jacobsen, 2014). The discs are the Helsinki
Tomography Challenge 2022 data (Meaney, Silva de Moura, Juvonen and Siltanen, CC BY 4.0).
"""

from __future__ import annotations

import os
import re
import time
import zipfile
from http.client import HTTPException
from pathlib import Path
from urllib.request import urlopen

from ...errors import InputError
from ...files import PathLike, cache_folder, replacing
from .readers import read_scan

# Name pattern: address, and SHA-256 where it is known.
SOURCES = {
    r"tooth\.h5": (
        "https://raw.githubusercontent.com/tomopy/tomopy/"
        "2c94ed18a06f7908b018c6f8e43d320f8a8488f2/source/tomopy/data/tooth.h5",
        "ab1d9bd073b7fb1beae4defa991c2a2626605c5cf1f4be0d0203656bc47b6489",
    ),
    r"htc2022_t[a-d]_full(_recon_fbp_seg)?\.mat": (
        "https://zenodo.org/records/6984868/files/{name}",
        None,
    ),
    r"htc2022_0[1-7][a-c]_(limited|recon_fbp_seg)\.mat": (
        "https://zenodo.org/record/7418878/files/htc2022_test_data.zip",
        None,
    ),
}


def _download(url: str, checksum: str | None, target: Path, seconds: float) -> None:
    import pooch  # slow to import, and seldom needed

    def fetch(url: str, output: str, _: object) -> None:
        # pooch's own timeout is for each read, so a slow server could hold it for ever.
        deadline = time.monotonic() + seconds
        with urlopen(url, timeout=min(seconds, 20)) as response, open(output, "wb") as file:
            while chunk := response.read1(2**16):
                file.write(chunk)
                if time.monotonic() > deadline:
                    raise TimeoutError(f"not done in {seconds:g} s")

    is_archive = url.endswith(".zip")
    name = url.rsplit("/", 1)[-1] if is_archive else f"unchecked-{target.name}"
    logger = pooch.get_logger()
    was_disabled, logger.disabled = logger.disabled, True
    try:
        fetched = Path(pooch.retrieve(url, checksum, name, target.parent, downloader=fetch))
    finally:
        logger.disabled = was_disabled
    try:
        with replacing(target) as temporary:
            if is_archive:
                with zipfile.ZipFile(fetched) as archive:
                    members = {Path(member).name: member for member in archive.namelist()}
                    temporary.write_bytes(archive.read(members[target.name]))
            else:
                fetched.replace(temporary)
            read_scan(temporary).files.close()  # an error page must not be cached as a scan
    except zipfile.BadZipFile:
        fetched.unlink()
        raise


def example_path(name: str, folder: PathLike | None = None, seconds: float = 120) -> Path:
    """Find one of the book's measured scans: in a folder, in the cache, or by downloading it.

    Parameters
    ----------
    name : str
        Such as ``"tooth.h5"`` or ``"htc2022_ta_full.mat"``.
    folder : path, optional
        Where to look first, subfolders included. By default ``PSIDO_DATA``.
    seconds : float
        The longest that a download may take. There is none if ``PSIDO_OFFLINE`` is 1.

    Returns
    -------
    Path
        Of the file. If it cannot be had, the ``InputError`` says where to get it.
    """
    source = next((SOURCES[pattern] for pattern in SOURCES if re.fullmatch(pattern, name)), None)
    if source is None:
        raise InputError(f"there is no example scan called {name!r}")
    address, checksum = source
    folder = folder or os.environ.get("PSIDO_DATA")
    cached = cache_folder() / "scans" / name
    local = [Path(folder, name), *sorted(Path(folder).glob(f"*/{name}"))] if folder else []
    for path in [*local, cached]:
        if path.is_file():
            return path
    url = address.format(name=name)
    advice = f"get it from {url}, and name its folder in PSIDO_DATA"
    if os.environ.get("PSIDO_OFFLINE", "0") not in ("", "0"):
        raise InputError(f"{name} is not here, and PSIDO_OFFLINE is set; {advice}")
    try:
        _download(url, checksum, cached, seconds)
    except (OSError, ValueError, KeyError, HTTPException, zipfile.BadZipFile) as error:
        cause = " ".join(str(error).split())[:100]
        raise InputError(f"cannot download {name} ({cause}); {advice}") from error
    return cached
