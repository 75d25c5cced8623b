"""What the papers' benchmarks share: their result, and independent trials that are kept."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from closecall.evaluation.execution.journal import Journal, Result
from closecall.evaluation.table import Table
from closecall.evaluation.verdicts.counterfactual import KINDS

BRACKETS = "The paper's figures are in brackets."
KIND_LABELS = dict(zip(KINDS, ("Planner-specific", "Generic", "Unavoidable"), strict=True))


@dataclass(frozen=True)
class Results:
    """A paper's tables, and its plots by file name."""

    tables: list[Table]
    plots: dict[str, Axes] = field(default_factory=dict)


def run_trials(
    journal: Journal, label: str, trial: Callable[..., Any], arguments: Sequence[tuple[Any, ...]]
) -> list[Any]:
    """Return `trial(*each)`, which is plain data, for each of the arguments."""
    tasks = [(1, (trial, *each)) for each in arguments]
    return [part.data["value"] for part in journal.run(label, _run, tasks, len(tasks))]


def _run(trial: Callable[..., Any], *arguments: Any) -> Result:
    return {"value": trial(*arguments)}


def seeds_of(first: int, count: int, scale: float) -> range:
    return range(first, first + max(1, round(count * scale)))


def spread_of(values: ArrayLike, form: str) -> str:
    """Return the mean and the standard deviation of a figure over its seeds."""
    array = np.asarray(values, float)
    return f"{array.mean():{form}} ± {array.std():{form}}"
