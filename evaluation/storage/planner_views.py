"""What a planner planned and what it saw on its way to a failure: `planner_views.parquet`."""

from typing import Any

import numpy as np
import polars as pl

from closecall.agents.sensors import Sensed, behind_sensors
from closecall.agents.sensors.sensed import SENSING
from closecall.agents.user.driver import HELD, UserDriver
from closecall.agents.user.holding import plan_in
from closecall.envs.core.simulator import Simulator
from closecall.envs.core.state import State
from closecall.envs.jit.arrays import Ints

TABLE = "planner_views"
SCHEMA = pl.Schema(
    {
        "case": pl.Int64(),
        "step": pl.Int64(),
        "plan": pl.List(pl.Float64),  # x and y of each waypoint ahead; null if it follows none
        "seen": pl.List(pl.Float32),  # id, x, y and heading of each; null with perfect sensors
    }
)
SECONDS = 12.0  # before a failure, that are kept
_MOST_POINTS = 32  # of a plan


class PlannerViews:
    """Watches failures being run again. A tick's memory tells of the step before it."""

    def __init__(self, simulator: Simulator, cases: Ints, failed_at: Ints) -> None:
        self._driver, self._cases, self._dt = simulator.planner, cases, simulator.scene.dt
        self._firsts = np.maximum(failed_at - round(SECONDS / self._dt), 0)
        self._rows: list[tuple[Any, ...]] = []

    def __call__(self, rows: Ints, state: State) -> None:
        planner, memory = behind_sensors(self._driver, state.planner[:, 0])
        sensed, plans = isinstance(self._driver, Sensed), isinstance(planner, UserDriver)
        wanted = state.steps > self._firsts[rows]
        if not sensed:
            wanted &= plans and memory[HELD]["plans"] > 0
        for place in np.flatnonzero(wanted).tolist():
            plan = self._ahead(memory[HELD][place]) if plans else None
            seen = _others(state.planner[SENSING]["shown"][place, 0]) if sensed else None
            self._rows.append((self._cases[rows[place]], state.steps[place] - 1, plan, seen))

    def _ahead(self, held: Any) -> list[float] | None:
        waypoints = plan_in(held)
        points = waypoints[waypoints[:, 0] > (held["age"] - 1) * self._dt, 1:]
        kept = np.linspace(0, len(points) - 1, min(len(points), _MOST_POINTS)).round().astype(int)
        return points[kept].ravel().tolist() or None

    def table(self) -> pl.DataFrame:
        return pl.DataFrame(self._rows, SCHEMA, orient="row").sort("case", "step")


def _others(shown: Any) -> list[float]:
    ids = np.flatnonzero(~np.isnan(shown[:, 0]))
    return list(np.column_stack([ids, shown[ids]])[ids > 0].ravel().tolist())
