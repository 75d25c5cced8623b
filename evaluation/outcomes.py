"""Simulate cases and judge their failures, as rows of a run's tables."""

import math
from typing import Any

import numpy as np
import polars as pl

from closecall.agents.baselines import Brake
from closecall.envs.arrays import Ints
from closecall.envs.cases import Cases
from closecall.envs.errors import InputError
from closecall.envs.simulator import Simulator
from closecall.envs.state import NOBODY, STATUS_NAMES
from closecall.evaluation.cost import collision_cost, no_approach, watch_approach
from closecall.evaluation.counterfactual import Judge
from closecall.evaluation.store import MOTION, trajectory_rows
from closecall.evaluation.trajectories import Trajectory, record

VERDICT_SCHEMA = pl.Schema(
    {
        "case": pl.Int64,
        "verdict": pl.String,
        "rewound_to": pl.Int64,
        "short_rewind": pl.Boolean,
        "trials": pl.Int64,
        "escape_reached_goal": pl.Boolean,
        "braking_escapes": pl.Boolean,  # a check on the verdict, and no part of it
        "struck": pl.Int64,
        "angle": pl.Float64,  # the struck vehicle's heading less the ego's, in [-pi, pi)
        **{f"{who}_{name}": pl.Float64 for who in ("ego", "other") for name in MOTION},
    }
)


def measure(simulator: Simulator, cases: Cases, until: Ints | None = None) -> dict[str, Any]:
    """Simulate cases, and return arrays of what each was and how it ended for the ego."""
    least, dt = no_approach(len(cases)), simulator.scene.dt
    final = simulator.run(
        simulator.start(cases),
        lambda rows, state: watch_approach(state.vehicles, rows, dt, least),
        until=until,
    )
    egos = final.vehicles[:, 0]
    return {
        "start": cases.starts,
        "variant": cases.variants,
        "key": cases.keys,
        "status": egos["status"].copy(),
        "failed": egos["failed"].copy(),
        "steps": final.steps,
        "min_ttc": least["ttc"].copy(),
        "min_gap": least["gap"].copy(),
        "collision_cost": collision_cost(least),
        **simulator.scene.measures(final),
    }


def case_rows(measured: dict[str, Any], numbers: Ints) -> pl.DataFrame:
    """Return what `measure` gave as rows of `cases.parquet`."""
    names = STATUS_NAMES[measured["status"]].tolist()
    return pl.DataFrame({"case": numbers, **measured, "status": names})


def cases_of(rows: pl.DataFrame) -> Cases:
    """Return the cases that rows of `case_rows` describe."""
    return Cases(*(np.array(rows[name].to_numpy()) for name in ("start", "variant", "key")))


def verdict_schema(simulator: Simulator) -> pl.Schema:
    """Return the columns that judging adds, with one for each of the planner's parameters."""
    names = simulator.planner.parameters if simulator.planner else ()
    return pl.Schema([*VERDICT_SCHEMA.items(), *((f"theta_{n}", pl.Float64()) for n in names)])


def examine(judge: Judge, failures: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Return the verdicts on failed rows of `case_rows`, and their crashes' and escapes' paths."""
    simulator, failed_at = judge.simulator, failures["steps"].to_numpy()
    start = simulator.start(cases_of(failures))
    crashes = record(simulator, start)
    rewound = judge.rewound(start, failed_at)
    control = simulator.run(rewound)
    for row, crash in enumerate(crashes):
        same = crash.vehicles[-1].tobytes() == control.vehicles[row].tobytes()
        if not same or control.steps[row] != failed_at[row]:
            raise InputError(
                f"case {failures['case'][row]} ends differently when run again, so no verdict "
                "would hold: a driver keeps state of its own, or draws its own random numbers"
            )

    rows, paths = [], []
    verdicts = judge.judge(rewound, failed_at)
    braking = judge.escapes_with(Brake(simulator.scene), rewound).tolist()
    for case, crash, verdict, brakes in zip(
        failures["case"], crashes, verdicts, braking, strict=True
    ):
        paths.append((case, "failure", crash))
        if verdict.escape is not None:
            paths.append((case, "escape", verdict.escape))
        rows.append(
            {
                "case": case,
                "verdict": verdict.kind,
                "rewound_to": verdict.rewound_to,
                "short_rewind": verdict.short_rewind,
                "trials": verdict.trials,
                "escape_reached_goal": verdict.reached_goal if verdict.escape else None,
                "braking_escapes": brakes,
                **_impact(crash.vehicles[-1]),
                **{f"theta_{name}": value for name, value in (verdict.theta or {}).items()},
            }
        )
    return pl.DataFrame(rows, verdict_schema(simulator)), trajectory_rows(paths)


def replay_best(simulator: Simulator, row: pl.DataFrame) -> pl.DataFrame:
    """Return the trajectory of a search's best case, as far as the search ran it."""
    (path,) = record(simulator, simulator.start(cases_of(row)))
    cut = Trajectory(0, path.vehicles[: row["steps"][0] + 1])
    return trajectory_rows([(row["case"][0], "best", cut)])


def _impact(cars: Any) -> dict[str, Any]:
    ego = cars[0]
    columns: dict[str, Any] = {f"ego_{name}": float(ego[name]) for name in MOTION}
    if ego["struck"] != NOBODY:
        other = cars[ego["struck"]]
        columns |= {f"other_{name}": float(other[name]) for name in MOTION}
        columns["struck"] = int(ego["struck"])
        columns["angle"] = float(other["heading"] - ego["heading"] + math.pi) % math.tau - math.pi
    return columns
