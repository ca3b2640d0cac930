"""Where the address comes from, what follows from it, and how the package gets installed."""

import io
import subprocess
import sys
import zipfile
from pathlib import Path
from types import SimpleNamespace

import nbformat
import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image
from test_notebooks import prose, write_book

from psido_utils import plotting
from tools import book, cache, downloads, extension, notebooks, supported

WHEEL = "psido_utils-1.0-py3-none-any.whl"


@pytest.fixture(autouse=True)
def no_address_in_the_environment(monkeypatch):
    for name in ("GITHUB_REPOSITORY", "GITHUB_SERVER_URL", "GITHUB_REF", "PSIDO_SOURCE"):
        monkeypatch.delenv(name, raising=False)


def clone(root, **remotes):
    subprocess.run(["git", "init", "--quiet"], cwd=write_book(root), check=True)
    for name, url in remotes.items():
        subprocess.run(["git", "remote", "add", name, url], cwd=root, check=True)
    return root


def launch_links(root):
    launch = extension.buttons(book.pages(root)[1], book.repository(root))[0]
    return [button["url"] for button in launch["buttons"]]


def test_the_configuration_comes_before_github_and_github_before_the_remote(tmp_path, monkeypatch):
    clone(tmp_path, fork="https://github.com/fork/n", origin="https://github.com/remote/n")
    assert book.repository(tmp_path).requirement == "git+https://github.com/remote/n@main"
    monkeypatch.setenv("GITHUB_REPOSITORY", "actions/n")
    monkeypatch.setenv("GITHUB_REF", "refs/heads/master")
    assert book.repository(tmp_path).requirement == "git+https://github.com/actions/n@master"
    monkeypatch.setenv("GITHUB_REF", "refs/pull/1/merge")
    assert book.repository(tmp_path).branch == "main"
    assert book.repository(write_book(tmp_path, url="https://github.com/set/n")).owner == "set"
    with pytest.raises(SystemExit, match="OWNER/NAME"):
        book.repository(write_book(tmp_path, url="github.com/Owner"))


@pytest.mark.parametrize(
    ("remote", "url"),
    [
        ("git@github.com:o/n.x.git", "https://github.com/o/n.x"),
        ("ssh://git@github.com/o/n", "https://github.com/o/n"),
        ("https://user:password@github.com/o/n.git/", "https://github.com/o/n"),
        ("https://git.example.org/o/n.git", None),
        ("/home/o/github.com/o/n", None),
    ],
)
def test_only_a_remote_on_github_is_an_address(tmp_path, remote, url):
    found = book.repository(clone(tmp_path, origin=remote))
    assert (found and found.url) == url


def test_the_source_archive_has_the_project_but_no_solution_and_nothing_built():
    files = set(downloads.source_files())
    command = ["git", "ls-files", "--cached", "--others", "--exclude-standard"]
    listed = subprocess.run(command, cwd=book.ROOT, capture_output=True, text=True, check=True)
    assert files <= set(listed.stdout.splitlines())
    tracked = subprocess.check_output(["git", "ls-files"], cwd=book.ROOT, text=True).splitlines()
    marker = "BEGIN " + "SOLUTION"
    for name in tracked:
        if name.startswith("coursework/") and marker.encode() in (book.ROOT / name).read_bytes():
            assert name not in files
        elif not name.startswith("coursework/"):
            assert name in files


def test_committed_notebooks_are_the_same_in_every_clone(tmp_path, monkeypatch):
    plain = notebooks.export(write_book(tmp_path))[0]
    assert "http" not in nbformat.writes(plain["02-two"])
    monkeypatch.setenv("GITHUB_REPOSITORY", "actions/n")
    assert notebooks.export(clone(tmp_path, origin="git@github.com:o/n"))[0] == plain


def test_a_copy_on_github_launches_notebooks_that_know_its_address(tmp_path):
    clone(tmp_path, origin="git@github.com:Owner/name.git")
    colab = "https://colab.research.google.com/github/Owner/name/blob/notebooks/notebooks"
    assert launch_links(tmp_path) == [
        f"{colab}/01-one.ipynb",
        "https://mybinder.org/v2/gh/Owner/name/main?urlpath=lab/tree/notebooks/01-one.ipynb",
    ]
    notebook = notebooks.export(tmp_path, published=book.repository(tmp_path))[0]["02-two"]
    assert '"git+https://github.com/Owner/name@main"' in cache.code_cells(notebook)[0].source
    assert f"[One]({colab}/01-one.ipynb)" in prose(notebook)
    assert "[Front](https://owner.github.io/name/book/index.html)" in prose(notebook)
    workflow = (book.ROOT / ".github" / "workflows" / "pages.yml").read_text("utf-8")
    assert f"git push --force origin {book.PUBLISHED_BRANCH}\n" in workflow


def test_a_configured_address_launches_the_committed_notebooks(tmp_path):
    write_book(tmp_path, url="https://github.com/Owner/name.git")
    assert launch_links(tmp_path)[0].endswith("/Owner/name/blob/main/notebooks/01-one.ipynb")
    install = cache.code_cells(notebooks.export(tmp_path)[0]["02-two"])[0]
    assert '"git+https://github.com/Owner/name@main"' in install.source


def test_without_an_address_a_page_offers_its_notebook_and_the_wheel(tmp_path):
    links = launch_links(write_book(tmp_path))
    assert links[:2] == ["../_sources/book/01-one.ipynb", f"../{downloads.WHEEL}"]
    title, advice, install = notebooks.export(tmp_path)[0]["01-one"].cells[:3]
    assert title.source.startswith("# 1. One") and "upload the wheel" in advice.source
    assert 'source = ""  # @param {type:"string"}' in install.source


@pytest.fixture
def pip(monkeypatch, tmp_path):
    """Runs the install cell in an empty folder, and records what it asks pip for."""

    def record(command, **options):
        pip.calls.append(command[5:])
        return SimpleNamespace(returncode=pip.status, stderr="no such thing")

    def pip(field="", package="psido_absent"):
        code = notebooks.install_cell(None).source.replace('"psido_utils"', repr(package))
        exec(code.replace('source = ""', f"source = {field!r}"), {})

    pip.calls, pip.status = [], 0
    monkeypatch.setattr(subprocess, "run", record)
    monkeypatch.chdir(tmp_path)
    return pip


def test_the_install_cell_takes_its_field_and_holds_numpy(pip):
    pip(" here ", package="psido_utils")
    assert pip.calls == []
    pip(" here ")
    assert pip.calls == [["here", f"numpy=={np.__version__}"]]
    pip.status = 1
    with pytest.raises(RuntimeError, match="could not install there:\nno such thing"):
        pip("there")


def test_the_install_cell_takes_a_wheel_that_the_browser_renamed(pip):
    with pytest.raises(ModuleNotFoundError, match="wheel beside this notebook, or set `source`"):
        pip()
    Path(WHEEL.replace(".whl", " (1).whl")).touch()
    pip()
    assert pip.calls[0][0] == WHEEL and Path(WHEEL).exists()


def test_colab_asks_for_the_wheel_once(pip, monkeypatch):
    files = SimpleNamespace(upload=lambda: Path(WHEEL).touch(exist_ok=False))
    monkeypatch.setitem(sys.modules, "google.colab", SimpleNamespace())
    monkeypatch.setitem(sys.modules, "google.colab.files", files)
    pip()
    pip()
    assert [call[0] for call in pip.calls] == [WHEEL, WHEEL]


def test_a_sliders_frames_reach_the_notebook_and_the_archive(tmp_path):
    made, _, index = notebooks.export(write_book(tmp_path))
    page = book.pages(tmp_path)[1]
    slider = plotting.slider(lambda side: Figure((side, 1), 50), [1, 2], label="", alt="")
    executed = cache.read(page)
    output = nbformat.v4.new_output("display_data", {"text/html": slider.data})
    cache.code_cells(executed)[0].outputs = [output]

    downloads.add_outputs(made[page.name], executed)
    assert [cell.outputs for cell in cache.code_cells(made[page.name])] == [[], [output], []]
    downloads.write_figures(tmp_path / "figures.zip", {page: executed}, index)
    with zipfile.ZipFile(tmp_path / "figures.zip") as archive:
        second = Image.open(io.BytesIO(archive.read("01-one/1.1-disc-02.png")))
        assert (second.format, second.size) == ("PNG", (100, 50))
        assert "The data $m$ of (1.1)." in archive.read("captions.md").decode()


@pytest.mark.parametrize(
    ("machine", "reason"),
    [
        (((3, 10), "Linux", "x86_64"), "Python 3.10"),
        (((3, 15), "Linux", "x86_64"), "3.11 to 3.14"),
        (((3, 12), "Darwin", "x86_64"), "Intel Macs"),
        (((3, 12), "Darwin", "arm64"), "conda"),
        (((3, 12), "Linux", "aarch64"), "ASTRA"),
    ],
)
def test_a_python_without_wheels_is_refused_with_its_reason(machine, reason):
    assert reason in supported.obstacle(*machine)
    assert supported.obstacle((3, 13), "Linux", "x86_64") == ""
