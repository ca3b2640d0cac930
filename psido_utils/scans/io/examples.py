"""The measured scans of the book, from a folder or from their publishers.

The tooth is from TomoPy (Gürsoy, De Carlo, Xiao and Jacobsen, 2014). The discs are the Helsinki
Tomography Challenge 2022 data (Meaney, Silva de Moura, Juvonen and Siltanen, CC BY 4.0). The
needle is the test data of ETSpy (NIST).
"""

from __future__ import annotations

import os
import shutil
import zipfile
from pathlib import Path

from ...errors import InputError
from ...files import PathLike, cache_folder, replacing
from .readers import read_scan

# An address, and the SHA-256 of what is there if it is known.
_TOOTH = (
    "https://raw.githubusercontent.com/tomopy/tomopy/"
    "2c94ed18a06f7908b018c6f8e43d320f8a8488f2/source/tomopy/data/tooth.h5",
    "ab1d9bd073b7fb1beae4defa991c2a2626605c5cf1f4be0d0203656bc47b6489",
)
_ETSPY = (
    "https://files.pythonhosted.org/packages/3a/92/"
    "75d08fa5ce4752588cc72b671c265b0805c45a371d90b58bb62fffa383b8/etspy-1.3.0-py3-none-any.whl",
    "23b07379a1e973a4f69445b0a634687d4af4bb6a806d24bdce49be57afbd36f8",
)
_TEACHING_DISCS = ("https://zenodo.org/records/6984868/files/{name}", None)
_TEST_DISCS = ("https://zenodo.org/record/7418878/files/htc2022_test_data.zip", None)

SOURCES: dict[str, tuple[str, str | None]] = {
    "tooth.h5": _TOOTH,
    **dict.fromkeys(["HAADF.mrc", "HAADF.rawtlt", "HAADF_Aligned.hspy"], _ETSPY),
    **{
        f"htc2022_t{disc}_{kind}.mat": _TEACHING_DISCS
        for disc in "abcd"
        for kind in ("full", "full_recon_fbp_seg")
    },
    **{
        f"htc2022_0{level}{disc}_{kind}.mat": _TEST_DISCS
        for level in range(1, 8)
        for disc in "abc"
        for kind in ("limited", "recon_fbp_seg")
    },
}


def _download(url: str, checksum: str | None, target: Path, seconds: float) -> None:
    import pooch  # slow to import, and seldom needed

    from ... import __version__

    pooch.get_logger().setLevel("WARNING")
    agent = {"User-Agent": f"psido-utils/{__version__}"}  # Zenodo refuses some libraries' own
    downloader = pooch.HTTPDownloader(headers=agent, timeout=seconds)
    fetched = Path(pooch.retrieve(url, checksum, path=target.parent, downloader=downloader))
    try:
        with replacing(target) as temporary:
            if url.endswith((".zip", ".whl")):  # it is kept, for its other members
                with zipfile.ZipFile(fetched) as archive:
                    members = {Path(member).name: member for member in archive.namelist()}
                    temporary.write_bytes(archive.read(members[target.name]))
            else:
                shutil.move(fetched, temporary)
            read_scan(temporary).files.close()  # an error page must not be cached as a scan
    except zipfile.BadZipFile:
        fetched.unlink()
        raise


def example_path(name: str, folder: PathLike | None = None, seconds: float = 30) -> Path:
    """Find one of the book's measured scans: in a folder, in the cache, or by downloading it.

    Parameters
    ----------
    name : str
        Such as ``"tooth.h5"``, ``"htc2022_ta_full.mat"`` or ``"needle"``.
    folder : path, optional
        Where to look first, subfolders included. By default ``PSIDO_DATA``.
    seconds : float
        How long to wait for a silent server. Nothing is downloaded if ``PSIDO_OFFLINE`` is 1.

    Returns
    -------
    Path
        Of the file. If it cannot be had, the ``InputError`` says where to get it.
    """
    if name == "needle":
        example_path("HAADF.rawtlt", folder, seconds)
        name = "HAADF.mrc"
    if name not in SOURCES:
        raise InputError(f"there is no example scan called {name!r}")
    folder = folder or os.environ.get("PSIDO_DATA")
    cached = cache_folder() / "scans" / name
    local = [Path(folder, name), *sorted(Path(folder).glob(f"*/{name}"))] if folder else []
    for path in [*local, cached]:
        if path.is_file():
            return path
    address, checksum = SOURCES[name]
    url = address.format(name=name)
    advice = f"get it from {url}, and name its folder in PSIDO_DATA"
    if os.environ.get("PSIDO_OFFLINE", "0") not in ("", "0"):
        raise InputError(f"{name} is not here, and PSIDO_OFFLINE is set; {advice}")
    try:
        _download(url, checksum, cached, seconds)
    except (OSError, ValueError, KeyError, zipfile.BadZipFile) as error:
        cause = " ".join(str(error).split())[:100]
        raise InputError(f"cannot download {name} ({cause}); {advice}") from error
    return cached
