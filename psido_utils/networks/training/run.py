"""The state of a run: its last sound checkpoint and its best weights."""

import json
import math
import warnings
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError, TrainingDiverged
from ...files import PathLike
from ...weights import plain_number, read_archive, write_archive
from .recipe import History, usual_beta_2
from .step import TrainingStep

MOST_ROLLBACKS = 4
# A run resumes only if these entries of its header and its record are the same.
SETTINGS = ("method", "config", "block", "geometry", "recipe", "optimizer", "data")
# A kernel that is computed again may differ by rounding: this share of its peak.
CONSTANT_TOLERANCE = 1e-4


class Run:
    """What a run can return to, mirrored in the folder ``out``, whose checkpoint it resumes.

    ``plan`` is for the network's record: the ``recipe``, the ``data``, and any ``earlier`` record.
    """

    def __init__(self, step: TrainingStep, plan: dict[str, Any], out: PathLike | None) -> None:
        self.step, self.network, self.plan = step, step.network, plan
        self.folder = None if out is None else Path(out)
        self.history, self.state, self.best = History(), step.state(), step.network.named_weights()
        if self.folder:
            if (self.folder / "checkpoint.npz").exists():
                self._resume(self.folder / "checkpoint.npz")
            elif (self.folder / "weights.npz").exists():
                raise InputError(f"{out} holds weights but no checkpoint: choose another folder")

    def _resume(self, path: Path) -> None:
        header, arrays = read_archive(path)
        saved = header | (header.get("training") or {})
        if recipe := saved.get("recipe"):
            recipe.setdefault("beta_2", usual_beta_2(recipe.get("clip_norm")))
        wanted = json.loads(json.dumps(self.network.header() | self.plan, default=plain_number))
        saved["config"] = wanted["config"] | saved["config"]  # a setting may be newer than the run
        compared = SETTINGS + (("class", "arguments") if "class" in saved else ())
        changed = [key for key in compared if saved.get(key) != wanted.get(key)]
        if not changed:
            constants = self.network.constants()
            changed = [key for key in constants if not _is_close(arrays.get(key), constants[key])]
        if changed:
            names = " and ".join(_described(key, saved, wanted) for key in changed)
            raise InputError(
                f"{self.folder} holds a run with another {names}: "
                "repeat its settings, or choose another folder"
            )
        self.step.restore(arrays)
        self.history, self.plan["earlier"] = History(**saved["history"]), saved["earlier"]
        self.best = {name: arrays.pop(f"best.{name}") for name in self.best}
        self.state = arrays

    def keep(self, **entry: Any) -> None:
        """Add an entry to the history, and make the present state the one to return to."""
        self.state = self.step.state()
        if entry["error"] < min(self.history.error, default=math.inf):
            with self.step.averaged():
                self.best = self.network.named_weights()
        for name, value in entry.items():
            getattr(self.history, name).append(value)
        self.write()

    def write(self) -> None:
        """Bring the network's record and the folder up to date."""
        self.network.training = self.plan | {"history": asdict(self.history)}
        if self.folder:
            header, constants = self.network.header(), self.network.constants()
            best = {f"best.{name}": array for name, array in self.best.items()}
            write_archive(self.folder / "checkpoint.npz", header, constants | self.state | best)
            write_archive(self.folder / "weights.npz", header, constants | self.best)

    def roll_back(self, cause: str) -> None:
        """Return to the last validation, or give up if that has happened too often."""
        if self.history.rollbacks >= MOST_ROLLBACKS:
            raise TrainingDiverged(f"{cause}, again: stopped, and kept the best weights so far")
        self.history.rollbacks += 1
        self.step.restore(self.state)
        self.write()
        message = f"{cause}: back to step {self.history.step[-1]}, at half the learning rate"
        warnings.warn(message, RuntimeWarning, stacklevel=3)


def _is_close(saved: np.ndarray | None, wanted: np.ndarray) -> bool:
    if saved is None or saved.shape != wanted.shape:
        return False
    return np.allclose(saved, wanted, atol=CONSTANT_TOLERANCE * abs(wanted).max())


def _described(key: str, saved: dict[str, Any], wanted: dict[str, Any]) -> str:
    """A setting's name, with the run's own values where they differ: ``recipe (steps 24)``."""
    old, new = saved.get(key), wanted.get(key)
    if key == "geometry" or not (isinstance(old, dict) and isinstance(new, dict)):
        return key
    values = ", ".join(f"{name} {value}" for name, value in old.items() if value != new.get(name))
    return f"{key} ({values})" if values else key
