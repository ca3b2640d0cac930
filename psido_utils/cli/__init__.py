"""The ``psido`` command. Each subcommand is a thin call of a public function."""

import argparse
import io
import os
import re
import signal
import sys
import warnings
from collections.abc import Sequence
from typing import NoReturn

from .. import __version__
from ..errors import InputError, TrainingDiverged
from ..logs import quiet_tensorflow
from . import compare, evaluate, reconstruct, train
from .console import as_flags

COMMANDS = {
    "reconstruct": (reconstruct, "turn a scan into an image"),
    "compare": (compare, "rank methods by how well they predict held-out views"),
    "train": (train, "train a network on phantoms or your own images, or resume its run"),
    "evaluate": (evaluate, "score methods on the ellipse benchmark or your own images"),
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status: 2 for a user's mistake."""
    parser = _Parser(prog="psido", description="Limited-angle tomography with ΨDONet.")
    parser.add_argument("--version", action="version", version=__version__)
    subparsers = parser.add_subparsers(dest="command", required=True)
    for name, (module, summary) in COMMANDS.items():
        command = subparsers.add_parser(name, help=summary, description=summary)
        command._negative_number_matcher = re.compile(r"-\.?\d")  # -60:60:1 is no option
        module.add_arguments(command)
    if argv is None:
        # As a program we own the process. Wider vectors are ignored where there are none.
        os.environ.setdefault("XLA_FLAGS", "--xla_cpu_prefer_vector_width=512")
        quiet_tensorflow()
        for stream in (sys.stdout, sys.stderr):  # redirected on Windows, they would lack Ψ
            if isinstance(stream, io.TextIOWrapper):
                stream.reconfigure(encoding="utf-8", errors="backslashreplace")
        # Leave by an exception, so that a half-written file is removed.
        signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    flags: set[str] = set()

    def say(kind: str, message: object) -> None:
        line = " ".join(str(message).splitlines())
        print(f"psido: {kind}: {as_flags(line, flags)}", file=sys.stderr)

    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: say("warning", message)
            arguments = parser.parse_args(argv)
            flags.update(subparsers.choices[arguments.command]._option_string_actions)
            COMMANDS[arguments.command][0].run(arguments)
    except (InputError, OSError) as error:
        say("error", error)
        return 2
    except TrainingDiverged as error:
        say("error", error)
        return 1
    except KeyboardInterrupt:
        say("interrupted", "finished files are whole, and the same command resumes a training run")
        return 130
    return 0
