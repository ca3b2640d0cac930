"""What tests share: no downloads, the measured scans if they are there, fixed seeds, a browser."""

import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

os.environ["PSIDO_OFFLINE"] = "1"
SCANS = Path(__file__).absolute().parents[2] / "shared" / "data"
if SCANS.is_dir():
    os.environ.setdefault("PSIDO_DATA", str(SCANS))

# A busy machine is no reason to fail.
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def usual_printing():
    """Importing ODL changes how numpy prints, which would fail the doctests that come later."""
    with np.printoptions():
        yield


@pytest.fixture(scope="module")
def browser():
    from tools.browser import chromium

    with chromium() as started:
        yield started


@pytest.fixture(scope="module")
def origin():
    from tools.book import ROOT
    from tools.browser import serving

    assert (ROOT / "_build/html/index.html").exists(), "run `make book` first"
    # The site is in a folder below the server's root, as it is on GitHub Pages.
    with serving(ROOT / "_build") as address:
        yield address
