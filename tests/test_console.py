"""What the command prints: flags for arguments, in any console."""

import os
import subprocess
import sys
import warnings

import pytest

import psido_utils as pu
from psido_utils import cli
from psido_utils.cli.console import as_flags


@pytest.mark.parametrize(
    "message, expected",
    [
        ("give `pixel_size` or `slice_index=3`", "give --pixel-size or --slice 3"),
        ("use `weights='my run'`", "use --weights 'my run'"),
        ("give `angles='0:180:1'` or `angles=FILE`", "give --angles 0:180:1 or --angles FILE"),
        ("add `update=True`", "add --update"),
        ("run `psido train --size 64`", "run `psido train --size 64`"),
    ],
)
def test_arguments_become_flags(message, expected):
    assert as_flags(message) == expected


def test_errors_and_warnings_name_only_flags_that_the_command_has(monkeypatch, capsys):
    def run(_):
        warnings.warn("check `centre`", stacklevel=1)
        raise pu.InputError("use `method='tv'`, not `normal`")

    monkeypatch.setattr(cli.reconstruct, "run", run)
    assert cli.main(["reconstruct", "scan.npy", "--out", "image.npy"]) == 2
    assert capsys.readouterr().err.splitlines() == [
        "psido: warning: check --center",
        "psido: error: use --method tv, not `normal`",
    ]


@pytest.mark.parametrize(
    "encoding, words, status, expected",
    [("cp1252", ["--help"], 0, "Ψ"), ("ascii", ["λ₂"], 2, "λ₂")],
)
def test_a_console_without_greek_gets_utf_8(encoding, words, status, expected):
    program = "import sys; from psido_utils.cli import main; sys.exit(main())"
    done = subprocess.run(
        [sys.executable, "-c", program, *words],
        env=os.environ | {"PYTHONIOENCODING": encoding},
        capture_output=True,
        timeout=120,
    )
    assert done.returncode == status and expected.encode() in done.stdout + done.stderr
