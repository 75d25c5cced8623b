"""A run's stored trajectories, with the time of each tick."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from closecall.envs.core.state import LONE_BODY, Status
from closecall.envs.errors import InputError
from closecall.envs.jit.arrays import Floats, Records
from closecall.evaluation.additions import additions_to
from closecall.evaluation.storage.run import MOTION, Run


@dataclass(frozen=True, eq=False)
class Playback:
    """One episode from its start.

    Attributes:
        times: The seconds at each tick.
        vehicles: Their poses, sizes and fates, (ticks, vehicles).
    """

    times: Floats
    vehicles: Records


def _stored(run: Run) -> pl.LazyFrame:
    return pl.scan_parquet(run.path / "trajectories.parquet", glob=False)


def recorded_cases(run: Run) -> set[int]:
    """Return the failures that have a trajectory."""
    return set(_stored(run).filter(kind="failure").select("case").unique().collect()["case"])


def timed_rows(run: Run, case: int | None) -> pl.DataFrame:
    """Return the rows of one failure and its escape, or of all, with a column `time`."""
    rows = _stored(run).filter(pl.col("kind").is_in(["failure", "escape"]))
    rows = rows if case is None else rows.filter(case=case)
    time = additions_to(run.summary).seconds(run)
    clock = rows.filter(vehicle=0).select("case", "kind", "step", time=time.round(9))
    timed = rows.join(clock, on=["case", "kind", "step"], how="left", maintain_order="left")
    first = ["case", "kind", "step", "time"]
    return timed.select(*first, pl.exclude(first)).collect()


def playbacks(run: Run, case: int) -> tuple[Playback, Playback | None]:
    """Return a failure and its escape, if there is one. The two are alike up to the rewind."""
    rows = timed_rows(run, case)
    failure, escape = rows.filter(kind="failure"), rows.filter(kind="escape")
    if failure.is_empty():
        raise InputError(f"the run holds no trajectory of case {case}: export it as csv")
    if escape.is_empty():
        return _playback(failure), None
    shared = failure.filter(pl.col("step") < escape["step"][0])
    return _playback(failure), _playback(pl.concat([shared, escape]))


def _playback(rows: pl.DataFrame) -> Playback:
    times, cars = rows.filter(vehicle=0)["time"].to_numpy(), np.zeros(len(rows), LONE_BODY)
    for name in (*MOTION, "length", "width", "present"):
        cars[name] = rows[name].to_numpy()
    cars["status"] = [Status[name.upper()] for name in rows["status"]]
    return Playback(times, cars.reshape(len(times), -1))
