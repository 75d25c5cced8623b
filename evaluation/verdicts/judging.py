"""Examine failures: run them again, judge them, and find each one's last moment of escape."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from closecall.envs.core.simulator import Simulator
from closecall.envs.core.state import NOBODY, State
from closecall.envs.jit.arrays import Ints, Singles
from closecall.evaluation.storage.case_table import cases_of
from closecall.evaluation.storage.run import MOTION, trajectory_rows
from closecall.evaluation.storage.trajectories import Trajectory
from closecall.evaluation.verdicts.counterfactual import Judge
from closecall.evaluation.verdicts.modes import mode_of

VERDICT_SCHEMA: dict[str, Any] = {
    "case": pl.Int64,
    "verdict": pl.String,
    "mode": pl.String,
    "rewound_to": pl.Int64,
    "short_rewind": pl.Boolean,
    "trials": pl.Int64,
    "escape_reached_goal": pl.Boolean,
    "braking_escapes": pl.Boolean,  # a check on the verdict, and no part of it
    "plan": pl.List(pl.Float32),  # flattened controls that escape with hindsight
    "last_escape": pl.Int64,
    "last_plan": pl.List(pl.Float32),  # null where the verdict's own escape is the last
    "struck": pl.Int64,
    "angle": pl.Float64,  # the struck vehicle's heading less the ego's, in [-pi, pi)
    **{f"{who}_{name}": pl.Float64 for who in ("ego", "other") for name in MOTION},
}


class NotRepeatableError(Exception):
    """A case ended differently when it was run again. The argument is its number."""


def verdict_schema(simulator: Simulator) -> pl.Schema:
    """Return the columns that judging adds, with one for each of the planner's parameters."""
    names = simulator.planner.parameters if simulator.planner else ()
    return pl.Schema([*VERDICT_SCHEMA.items(), *((f"theta_{n}", pl.Float64()) for n in names)])


class _History:
    """Every moment of some episodes, but for the planner's memory."""

    def __init__(self, simulator: Simulator, start: State) -> None:
        worlds, moments = list[Ints](), list[State]()

        def keep(rows: Ints, state: State) -> None:
            worlds.append(rows)
            moments.append(replace(state, planner=np.zeros((len(state), 1), np.uint8)).copy())

        self.final = simulator.run(start, keep)
        self._order = np.concatenate(worlds).argsort(kind="stable")
        self._moments, self._ends = State.join(moments), (self.final.steps + 1).cumsum()
        self._firsts = self._ends - self.final.steps - 1

    def at(self, rows: Ints, steps: Ints) -> State:
        return self._moments.take(self._order[self._firsts[rows] + steps])

    def trajectory(self, row: int) -> Trajectory:
        return Trajectory(
            0, self._moments.vehicles[self._order[self._firsts[row] : self._ends[row]]]
        )


def judge_failures(judge: Judge, failures: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Return the verdicts on failed rows of `case_rows`, and their crashes' and escapes' paths."""
    simulator, failed_at = judge.simulator, failures["steps"].to_numpy()
    start = simulator.start(cases_of(failures))
    history, rewound = _History(simulator, start), judge.rewound(start, failed_at)
    control, final = simulator.run(rewound), history.final
    for row, case in enumerate(failures["case"]):
        same = final.vehicles[row].tobytes() == control.vehicles[row].tobytes()
        if not (same and final.steps[row] == failed_at[row] and final.vehicles["failed"][row, 0]):
            raise NotRepeatableError(case)

    verdicts = judge.judge(rewound, failed_at)
    braking = judge.escapes_with(judge.brake, rewound).tolist()
    last, plans = np.full(len(verdicts), -1), dict[int, Singles]()
    if judge.hindsight:
        safe = np.array([verdict.escape is not None for verdict in verdicts])
        last, plans = judge.hindsight_search.last_moments(
            history.at, failed_at, rewound.steps, safe
        )

    rows, paths = [], []
    for row, (case, verdict) in enumerate(zip(failures["case"], verdicts, strict=True)):
        paths.append((case, "failure", history.trajectory(row)))
        if verdict.escape is not None:
            paths.append((case, "escape", verdict.escape))
        rows.append(
            {
                "case": case,
                "verdict": verdict.kind,
                "mode": mode_of(final.vehicles[row]),
                "rewound_to": verdict.rewound_to,
                "short_rewind": verdict.short_rewind,
                "trials": verdict.trials,
                "escape_reached_goal": verdict.reached_goal if verdict.escape else None,
                "braking_escapes": braking[row],
                "plan": None if verdict.plan is None else verdict.plan.ravel().tolist(),
                "last_escape": int(last[row]) if last[row] >= 0 else None,
                "last_plan": plans[row].ravel().tolist() if row in plans else None,
                **_impact(final.vehicles[row]),
                **{f"theta_{name}": value for name, value in (verdict.theta or {}).items()},
            }
        )
    return pl.DataFrame(rows, verdict_schema(simulator)), trajectory_rows(paths, simulator.scene)


def _impact(cars: Any) -> dict[str, Any]:
    ego = cars[0]
    columns: dict[str, Any] = {f"ego_{name}": float(ego[name]) for name in MOTION}
    if ego["struck"] != NOBODY:
        other = cars[ego["struck"]]
        columns |= {f"other_{name}": float(other[name]) for name in MOTION}
        columns["struck"] = int(ego["struck"])
        columns["angle"] = float(other["heading"] - ego["heading"] + math.pi) % math.tau - math.pi
    return columns
