"""Which of a folder's images are for training, for validation and for the test."""

import hashlib
import math
import os
from collections.abc import Sequence
from itertools import zip_longest

from ..errors import InputError
from .survey import Entry

SUBFOLDER_NAMES = {
    "train": ("train", "training"),
    "validation": ("validation", "val", "valid"),
    "test": ("test", "testing"),
}
HELD_OUT_SHARE = 0.1


def choose(entries: Sequence[Entry], split: str) -> tuple[list[Entry], str]:
    """One split's images, and how they were chosen. A subfolder of its name holds that split."""
    named = {name: [e for e in entries if _split_of(e) == name] for name in SUBFOLDER_NAMES}
    pool = named["train"] or [entry for entry in entries if _split_of(entry) is None]
    if split != "test" and not named["validation"]:
        training, validation, how = _hold_out(pool)
        if split == "train":
            return training, f"all but those held out {how}"
        return _in_turn(validation), f"held out {how}"
    if chosen := named[split] or (named["validation"] if split == "test" else []):
        how = f"the subfolder {chosen[0].file.parts[0]}/"
        how += "" if named[split] else ", as there is no test/"
        return _in_turn(chosen) if split == "validation" else chosen, how
    if split == "test":
        return list(entries), "the whole folder"
    if not pool:
        raise InputError("the folder has validation images, but none to train on")
    return pool, "all but the validation and test images"


def _split_of(entry: Entry) -> str | None:
    top = entry.file.parts[0].lower() if len(entry.file.parts) > 1 else None
    return next((split for split, names in SUBFOLDER_NAMES.items() if top in names), None)


def _groups(entries: Sequence[Entry]) -> dict[str, list[Entry]]:
    """The images by subfolder or file, at the first level where their paths part."""
    shared = len(os.path.commonprefix([entry.file.parts[:-1] for entry in entries]))
    groups: dict[str, list[Entry]] = {}
    for entry in entries:
        groups.setdefault(entry.file.parts[shared], []).append(entry)
    return groups


def _hold_out(pool: Sequence[Entry]) -> tuple[list[Entry], list[Entry], str]:
    """Neighbouring slices look alike, so a patient's subfolder or stack is never divided."""
    if len(pool) < 2:
        raise InputError(
            f"training needs two images, one of them for validation; the folder offers {len(pool)}"
        )
    groups = _groups(pool)
    if len(groups) == 1:
        count = math.ceil(HELD_OUT_SHARE * len(pool))
        return list(pool[:-count]), list(pool[-count:]), "at the end of the only stack"
    # The largest group is for training. The others are shuffled in a way that never changes.
    largest = max(groups, key=lambda name: len(groups[name]))
    shuffled = sorted(
        groups.keys() - {largest}, key=lambda name: hashlib.sha256(os.fsencode(name)).digest()
    )
    names = shuffled[: math.ceil(HELD_OUT_SHARE * len(groups))]
    held_out = {entry for name in names for entry in groups[name]}
    has_subfolders = len({entry.file.parent for entry in pool}) > 1
    return (
        [entry for entry in pool if entry not in held_out],
        [entry for entry in pool if entry in held_out],
        f"by {'subfolder' if has_subfolders else 'file'} ({len(names)} of {len(groups)})",
    )


def _in_turn(entries: Sequence[Entry]) -> list[Entry]:
    """One image from each group in turn, since training validates on the first few only."""
    rounds = zip_longest(*_groups(entries).values())
    return [entry for one_of_each in rounds for entry in one_of_each if entry]
