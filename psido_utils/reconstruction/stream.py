"""A stack goes through a few slices at a time, on all cores, and straight to its file."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from contextlib import ExitStack
from itertools import islice
from threading import Event
from typing import Any

import numpy as np

from .. import scans
from ..files import PathLike
from .guard import WIDER_ON_AN_ARC
from .progress import progress_bar
from .report import Tally
from .solving import SliceSolver, Solution
from .survey import Survey

# At most about this many pixels are being solved at once, which bounds the memory.
PIXELS_AT_ONCE = 2**23
AHEAD = 4  # the jobs that wait for each thread
# Nobody knows how many steps a slice will take, so each counts as this share of what is left.
STEP_SHARE = 0.03


def wanted_slices(survey: Survey, solver: SliceSolver) -> range:
    """All of them, or the user's one."""
    only = solver.options.slice_index
    return range(survey.sinograms.count) if only is None else range(only, only + 1)


def solve_slices(
    survey: Survey, solver: SliceSolver, tally: Tally | None = None
) -> Iterator[np.ndarray]:
    """The images, in order, each noted in the ``tally``. Without one, their maps of trust."""
    slices, is_over = wanted_slices(survey, solver), Event()
    side = solver.grid.size * (WIDER_ON_AN_ARC if scans.is_truncated(survey.mean) else 1)
    at_once = max(PIXELS_AT_ONCE // side**2, 1)
    together = min(solver.together, at_once)
    threads = min(os.cpu_count() or 1, at_once // together)
    bar = progress_bar("solving" if tally else "trust", len(slices), solver.options.progress)

    def work(group: list[Callable[[], scans.Rays]]) -> list[tuple[scans.Rays, Solution, Any]]:
        left = float(len(group))

        def step(_: object) -> None:
            nonlocal left
            if is_over.is_set():  # as after Ctrl+C
                raise CancelledError
            bar.update(STEP_SHARE * left)
            left *= 1 - STEP_SHARE

        solutions = solver.solve_all(rays := [prepare() for prepare in group], step)
        images = [one.image if tally else solver.trust(one) for one in solutions]
        bar.update(left * (1 - 1e-9))  # rounding must not pass the total
        return list(zip(rays, solutions, images, strict=True))

    waiting, indices = survey.read(slices), iter(slices)
    groups = iter(lambda: list(islice(waiting, together)), [])
    with bar, ThreadPoolExecutor(threads) as pool:
        try:
            while batch := list(islice(groups, min(AHEAD * threads, at_once // together))):
                for job in [pool.submit(work, group) for group in batch]:
                    while not wait([job], timeout=1).done:
                        bar.update(0)  # the clock runs, even if the method reports no steps
                    for rays, solution, image in job.result():
                        if tally:
                            tally.add(next(indices), rays, solution)
                        yield image
        finally:
            is_over.set()
            pool.shutdown(cancel_futures=True)


class Output:
    """Where images go: into memory, and to a file if there is one. A stack goes only there."""

    def __init__(self, path: PathLike | None, files: ExitStack) -> None:
        self.path = path
        self._write = None if path is None else files.enter_context(scans.image_writer(path))
        self._kept: np.ndarray | None = None

    def fill(self, images: Iterator[np.ndarray], survey: Survey, solver: SliceSolver) -> None:
        """Take the wanted slices' images, as they come."""
        scan, grid, count = survey.sinograms.scan, solver.grid, len(wanted_slices(survey, solver))
        is_stack = "slice" in survey.sinograms.axes and solver.options.slice_index is None
        shape = (count, *grid.shape) if is_stack else grid.shape
        if self._write is None or count == 1:
            self._kept = np.fromiter(images, np.dtype((np.float32, grid.shape))).reshape(shape)
            images = iter(self._kept.reshape(-1, *grid.shape))
        if self._write:
            self._write(images, shape, scan.voxel_size(survey.sinograms.axes, grid.pixel))

    def array(self) -> np.ndarray:
        """The images, once the file is in its place."""
        return scans.map_images(str(self.path)) if self._kept is None else self._kept
