"""Simulate cases, as rows of a run's tables."""

import zlib
from typing import Any

import numpy as np
import polars as pl

from closecall.agents.sensors import behind_sensors
from closecall.agents.user.driver import HELD
from closecall.agents.user.holding import COUNTS
from closecall.agents.user.isolation import IsolatedPlanner
from closecall.envs.core.cases import Cases
from closecall.envs.core.simulator import Simulator
from closecall.envs.core.state import STATUS_NAMES, Status
from closecall.envs.jit.arrays import Ints, Mask, Records
from closecall.evaluation.metrics.collision_cost import collision_cost, no_approach, watch_approach
from closecall.evaluation.storage.run import trajectory_rows
from closecall.evaluation.storage.trajectories import Trajectory, record


def measure(simulator: Simulator, cases: Cases, until: Ints | None = None) -> dict[str, Any]:
    """Simulate cases, and return arrays of what each was and how it ended for the ego."""
    least, dt = no_approach(len(cases)), simulator.scene.dt
    final = simulator.run(
        simulator.start(cases),
        lambda rows, state: watch_approach(state.vehicles, rows, dt, least),
        until=until,
    )
    egos, errors = final.vehicles[:, 0], np.full(len(final), None)
    (planner, memory), counts = behind_sensors(simulator.planner, final.planner[:, 0]), {}
    if isinstance(planner, IsolatedPlanner):
        errors[:] = [fault and fault.cause for fault in planner.faults_in(memory)]
        counts = {name: memory[HELD][name].copy() for name in COUNTS}
    return {
        "start": cases.starts,
        "variant": cases.variants,
        "key": cases.keys,
        "status": egos["status"].copy(),
        "failed": egos["failed"].copy(),
        "steps": final.steps,
        "error": errors,
        "traffic_crash": _traffic_crashed(final.vehicles),
        "digest": np.array([zlib.crc32(cars.tobytes()) for cars in final.vehicles], np.uint32),
        "min_ttc": least["ttc"].copy(),
        "min_gap": least["gap"].copy(),
        "impact_speed": np.where(egos["status"] == Status.COLLISION, least["speed"], 0.0),
        "collision_cost": collision_cost(least),
        **counts,
        **simulator.scene.measures(final),
    }


def _traffic_crashed(vehicles: Records) -> Mask:
    """Tell in which worlds others crashed among themselves, or alone."""
    others = vehicles[:, 1:]
    collided = (others["status"] == Status.COLLISION) & (others["struck"] != 0)
    return np.asarray((collided | (others["status"] == Status.WALL)).any(axis=1))


def as_table(measured: dict[str, Any]) -> pl.DataFrame:
    return pl.DataFrame(
        measured | {"error": pl.Series(measured["error"].tolist(), dtype=pl.String)}
    )


def case_rows(measured: dict[str, Any], numbers: Ints) -> pl.DataFrame:
    """Return what `measure` gave as rows of `cases.parquet`."""
    names = STATUS_NAMES[measured["status"]].tolist()
    return as_table({"case": numbers, **measured, "status": names})


def cases_of(rows: pl.DataFrame) -> Cases:
    """Return the cases that rows of `case_rows` describe."""
    return Cases(*(np.array(rows[name].to_numpy()) for name in ("start", "variant", "key")))


def replay_best(simulator: Simulator, row: pl.DataFrame) -> pl.DataFrame:
    """Return the trajectory of a search's best case, as far as the search ran it."""
    (path,) = record(simulator, simulator.start(cases_of(row)))
    cut = Trajectory(0, path.vehicles[: row["steps"][0] + 1])
    return trajectory_rows([(row["case"][0], "best", cut)], simulator.scene)
