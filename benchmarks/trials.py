"""What the papers' benchmarks share: their result, and independent trials on every core."""

import multiprocessing
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from typing import Any, TypeVar

from matplotlib.axes import Axes

from closecall.envs.threads import cores, set_threads
from closecall.evaluation.progress import progress_bar
from closecall.evaluation.tables import Table

T = TypeVar("T")

BRACKETS = "The paper's figures are in brackets."


@dataclass(frozen=True)
class Results:
    """A paper's tables, and its plots by file name."""

    tables: list[Table]
    plots: dict[str, Axes] = field(default_factory=dict)


def run_trials(
    label: str, trial: Callable[..., T], arguments: Sequence[tuple[Any, ...]], progress: bool
) -> list[T]:
    """Return `trial(*each)` for each of the arguments, from a process a core."""
    results = []
    pool = ProcessPoolExecutor(cores(), multiprocessing.get_context("spawn"), set_threads, (1,))
    try:
        with progress_bar(label, len(arguments), progress) as advance:
            for result in pool.map(trial, *zip(*arguments, strict=True)):
                results.append(result)
                advance(1)
    finally:
        pool.shutdown(cancel_futures=True)
    return results
