"""The book's pages and its public address, and where each comes from."""

from __future__ import annotations

import os
import re
import shutil
import string
import subprocess
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import yaml

ROOT = Path(__file__).absolute().parents[1]
PRIMERS = ("convex-analysis", "networks-primer")
# .github/workflows/pages.yml pushes the site's notebooks to this branch.
PUBLISHED_BRANCH = "notebooks"
ON_GITHUB = re.compile(
    r"(?:(?:https|ssh|git)://)?(?:[^@/]+@)?"  # The scheme and the user, which we drop.
    r"github\.com[:/](?P<owner>[\w-]+)/(?P<name>[\w.-]+?)(?:\.git)?/?"
)


@dataclass(frozen=True)
class Page:
    """A source file, its chapter number if it has one, and what its figures' numbers start with."""

    path: Path
    number: int | None = None
    prefix: str = ""

    @property
    def name(self) -> str:
        return self.path.stem

    @property
    def has_notebook(self) -> bool:
        """The tour, the chapters and the primers have one."""
        return self.name[0].isdigit() or self.name in PRIMERS


@dataclass(frozen=True)
class Repository:
    """The public repository on GitHub, and the addresses that follow from it.

    Colab opens notebooks only from GitHub, and a notebook cannot tell where it came from. So
    ``colab_branch`` is a branch whose notebooks have the address written in them.
    """

    owner: str
    name: str
    branch: str
    colab_branch: str = PUBLISHED_BRANCH

    @property
    def url(self) -> str:
        return f"https://github.com/{self.owner}/{self.name}"

    @property
    def requirement(self) -> str:
        return f"git+{self.url}@{self.branch}"

    def source(self, path: str) -> str:
        return f"{self.url}/blob/{self.branch}/{path}"

    def colab(self, path: str) -> str:
        project = f"{self.owner}/{self.name}/blob/{self.colab_branch}"
        return f"https://colab.research.google.com/github/{project}/{path}"

    def binder(self, path: str) -> str:
        project = f"{self.owner}/{self.name}/{self.branch}"
        return f"https://mybinder.org/v2/gh/{project}?urlpath=lab/tree/{path}"

    def published(self, page: str) -> str:
        host = f"{self.owner.lower()}.github.io"
        folder = "" if self.name.lower() == host else f"/{self.name}"
        return f"https://{host}{folder}/book/{page}.html"


def pages(root: Path = ROOT) -> list[Page]:
    """All pages, in reading order. The tour has Fig. 0.1, and the first appendix Fig. A.1."""
    toc = yaml.safe_load((root / "_toc.yml").read_text("utf-8"))
    found = [Page(root / f"{toc['root']}.md")]
    chapter, letters = 0, iter(string.ascii_uppercase)
    for part in toc["parts"]:
        for entry in part["chapters"]:
            path = root / f"{entry['file']}.md"
            if part.get("numbered"):
                chapter += 1
                found.append(Page(path, chapter, str(chapter)))
            elif chapter:
                found.append(Page(path, prefix=next(letters)))
            else:
                found.append(Page(path, prefix="0" if path.name[0].isdigit() else ""))
    return found


def choose(candidates: Sequence[Page], starts: Sequence[str]) -> list[Page]:
    """The pages whose names begin with one of ``starts``, or all if there is none."""
    for start in starts:
        if not any(page.name.startswith(start) for page in candidates):
            raise SystemExit(f"no chapter's name starts with {start!r}")
    return [page for page in candidates if not starts or page.name.startswith(tuple(starts))]


def is_draft() -> bool:
    """Whether this build shows whatever is cached, and executes nothing."""
    return os.environ.get("PSIDO_DRAFT") == "1"


def is_built(name: str) -> bool:
    """Whether this build has the page's text. PSIDO_PAGES limits it to some starts of names."""
    starts = os.environ.get("PSIDO_PAGES", "").split()
    return not starts or name.startswith((*starts, "glossary", "bibliography"))


def repository(root: Path = ROOT) -> Repository | None:
    """The address in ``_config.yml``, else in GitHub's environment, else of the git remote."""
    return configured_repository(root) or _from_environment(root) or _from_remote(root)


def configured_repository(root: Path = ROOT) -> Repository | None:
    """The address in ``_config.yml``. It alone is the same in every clone."""
    setting = _setting(root)
    if not setting["url"]:
        return None
    if not (match := ON_GITHUB.fullmatch(setting["url"])):
        raise SystemExit("repository.url in _config.yml must be https://github.com/OWNER/NAME")
    return Repository(match["owner"], match["name"], setting["branch"], setting["branch"])


def _from_environment(root: Path) -> Repository | None:
    server = os.environ.get("GITHUB_SERVER_URL", "https://github.com")
    if not (match := ON_GITHUB.fullmatch(f"{server}/{os.environ.get('GITHUB_REPOSITORY', '')}")):
        return None
    reference, branch = os.environ.get("GITHUB_REF", ""), _setting(root)["branch"]
    if reference.startswith("refs/heads/"):
        branch = reference.removeprefix("refs/heads/")
    return Repository(match["owner"], match["name"], branch)


def _from_remote(root: Path) -> Repository | None:
    """The first remote that is on GitHub, with ``origin`` before the others."""
    if not (root / ".git").exists() or not shutil.which("git"):
        return None
    command = ["git", "config", "--get-regexp", r"^remote\..*\.url$"]
    remotes = subprocess.run(command, cwd=root, capture_output=True, text=True).stdout.splitlines()
    for remote in sorted(remotes, key=lambda line: not line.startswith("remote.origin.url ")):
        if match := ON_GITHUB.fullmatch(remote.partition(" ")[2]):
            return Repository(match["owner"], match["name"], _setting(root)["branch"])
    return None


def _setting(root: Path) -> dict[str, str]:
    return yaml.safe_load((root / "_config.yml").read_text("utf-8"))["repository"]
