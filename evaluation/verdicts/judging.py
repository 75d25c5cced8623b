"""Judge a run's failures: run them again, answer them, and find the last moment of escape."""

import math
from dataclasses import fields, replace
from typing import Any

import numpy as np
import polars as pl

from closecall.agents.sensors import Sensed
from closecall.envs.core.simulator import Simulator, Watcher
from closecall.envs.core.state import NOBODY
from closecall.envs.jit.arrays import Singles
from closecall.evaluation.storage.answers import ANSWER_COLUMNS, STORED_AS
from closecall.evaluation.storage.case_table import cases_of
from closecall.evaluation.storage.run import MOTION, trajectory_rows
from closecall.evaluation.verdicts.answering import answer_failures
from closecall.evaluation.verdicts.counterfactual import Judge, Verdict
from closecall.evaluation.verdicts.history import History
from closecall.evaluation.verdicts.sensing import failure_causes

VERDICT_SCHEMA: dict[str, Any] = {
    "case": pl.Int64,
    "verdict": pl.String,
    **ANSWER_COLUMNS,
    "mode": pl.String,
    "rewound_to": pl.Int64,
    "short_rewind": pl.Boolean,
    "trials": pl.Int64,
    "escape_reached_goal": pl.Boolean,
    "braking_escapes": pl.Boolean,
    "plan": pl.List(pl.Float32),  # flattened controls that escape with hindsight
    "last_escape": pl.Int64,
    "last_plan": pl.List(pl.Float32),  # null where the verdict's own escape is the last
    "struck": pl.Int64,
    "angle": pl.Float64,  # the struck vehicle's heading less the ego's, in [-pi, pi)
    **{f"{who}_{name}": pl.Float64 for who in ("ego", "other") for name in MOTION},
}
_AS_THEY_ARE = {item.name for item in fields(Verdict)} & set(VERDICT_SCHEMA) - {"plan"}


class NotRepeatableError(Exception):
    """A case ended differently when it was run again. The argument is its number."""


def verdict_schema(simulator: Simulator) -> pl.Schema:
    """Return the columns that judging adds, with one for each of the planner's parameters."""
    names = simulator.planner.parameters if simulator.planner else ()
    causes = [("failure_cause", pl.String())] * isinstance(simulator.planner, Sensed)
    return pl.Schema(
        [*VERDICT_SCHEMA.items(), *causes, *((f"theta_{n}", pl.Float64()) for n in names)]
    )


def judge_failures(
    judge: Judge, failures: pl.DataFrame, watch: Watcher | None = None
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Return the verdicts on failed rows of `case_rows`, and their crashes' and escapes' paths."""
    simulator, failed_at = judge.simulator, failures["steps"].to_numpy()
    start = simulator.start(cases_of(failures))
    history, rewound = History.record(
        simulator, start, (failed_at - judge.rewind_steps).clip(0), watch
    )
    control, final = simulator.run(rewound), history.at(np.arange(len(start)), history.lasts)
    for row, case in enumerate(failures["case"]):
        same = final.vehicles[row].tobytes() == control.vehicles[row].tobytes()
        if not (same and final.steps[row] == failed_at[row] and final.vehicles["failed"][row, 0]):
            raise NotRepeatableError(case)

    verdicts = answer_failures(judge, history, rewound)
    last, plans = np.full(len(verdicts), -1), dict[int, Singles]()
    if judge.hindsight:
        # Each step of the bisection is a whole search, so it gets fewer rounds.
        rounds = judge.hindsight if simulator.scene.as_published else -(-judge.hindsight // 4)
        search = replace(judge.hindsight_search, rounds=rounds)
        safe = np.array([bool(each.escape) or each.answer == "with_warning" for each in verdicts])
        last, plans = search.last_moments(history.at, failed_at, rewound.steps, safe)

    rows, paths = [], []
    for row, (case, verdict) in enumerate(zip(failures["case"], verdicts, strict=True)):
        own = {"failure": history.trajectory(row), "escape": verdict.escape}
        if kind := STORED_AS.get(verdict.escaped_by):
            own[kind] = verdict.answers_escape
        paths += [(case, kind, path) for kind, path in own.items() if path]
        takeover = own.get("safety_driver")
        rows.append(
            {
                "case": case,
                "verdict": verdict.kind,
                **{name: getattr(verdict, name) for name in _AS_THEY_ARE},
                "takeover_at": takeover and takeover.first,
                "escape_reached_goal": verdict.reached_goal if verdict.escape else None,
                "plan": None if verdict.plan is None else verdict.plan.ravel().tolist(),
                "last_escape": int(last[row]) if last[row] >= 0 else None,
                "last_plan": plans[row].ravel().tolist() if row in plans else None,
                **_impact(final.vehicles[row]),
                **{f"theta_{name}": value for name, value in (verdict.theta or {}).items()},
            }
        )
    if isinstance(simulator.planner, Sensed):
        for columns, cause in zip(rows, failure_causes(judge, cases_of(failures)), strict=True):
            columns["failure_cause"] = cause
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
