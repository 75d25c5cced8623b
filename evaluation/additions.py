"""The hooks by which a scene adds to a run, so that general code need know no scene."""

import importlib
import importlib.util
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, ClassVar

import polars as pl

from closecall.agents.catalog import REGISTERED
from closecall.envs.core.simulator import Simulator
from closecall.envs.scenes import BY_NAME
from closecall.evaluation.storage.run import Run
from closecall.evaluation.table import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Additions:
    """What a scene adds to a run. Override any of the methods: by default it adds nothing.

    Attributes:
        analysis: If set, `analyse` is called, and its rows are stored as a table of this name. The
            summary counts them under the same name.
    """

    analysis: ClassVar[str | None] = None

    def analyse(self, simulator: Simulator, tests: pl.DataFrame) -> pl.DataFrame:
        """Return rows about some rows of `cases.parquet`. It may run those tests again."""
        return pl.DataFrame()

    def tables(self, run: Run) -> Iterable[Table]:
        """Return tables for the terminal and the report, from the run's stored data."""
        return ()

    def plots(self, run: Run) -> Iterable[tuple[str, str, "Axes"]]:
        """Return plots for the report, each as its title, its caption and Matplotlib's axes."""
        return ()

    def seconds(self, run: Run) -> pl.Expr:
        """Return the time of the ego's rows in `trajectories.parquet`, for export."""
        return pl.col("step") * float(run.summary["options"]["dt"])

    def roads(self, run: Run, reach: float) -> Any:
        """Return the roads for export, as far as x = `reach`. With None they are the run's map."""
        return None


def additions_to(description: dict[str, Any]) -> Additions:
    """Return the additions of the scene that a run's summary names. This runs no user's file."""
    entry = REGISTERED.get(description["scene"])
    if entry and entry.additions and description["scene_source"] not in BY_NAME:
        own: Additions = entry.additions
        return own
    if (listed := BY_NAME.get(description["built_in"])) is None:
        return Additions()
    module = f"closecall.evaluation.scenes.{listed.folder}"
    if importlib.util.find_spec(module) is None:
        return Additions()
    additions: Additions = importlib.import_module(module).ADDITIONS
    return additions
