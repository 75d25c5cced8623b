"""A test matrix: cases that are listed, in a table or as a scene's grid, and not drawn."""

import hashlib
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from closecall.agents.making import make_planner, make_traffic
from closecall.envs.core.cases import Cases
from closecall.envs.core.scene import Scene
from closecall.envs.core.search_space import Axis
from closecall.envs.jit.rng import stream
from closecall.evaluation.execution.setup import Setup
from closecall.evaluation.pipeline.matrix_file import read_matrix
from closecall.evaluation.storage.case_table import measure
from closecall.evaluation.verdicts.judging import VERDICT_SCHEMA

# The columns that a run has already, whose names an axis may happen to have.
_TAKEN = {*VERDICT_SCHEMA, "start", "variant", "key", "status", "failed", "steps", "error"}
_TAKEN |= {"digest", "min_ttc", "min_gap", "impact_speed", "collision_cost", "traffic_crash"}


def listed_cases(setup: Setup, table: str | Path | None) -> Cases | None:
    """Return the cases of a table, or with none, those of the scene's grid if it has one."""
    if table is not None:
        variants = make_traffic(setup.scene, setup.traffic).variants
        starts, picked = read_matrix(table, setup.scene, variants)
    elif (grid := setup.scene.grid()) is not None:
        starts, picked = grid, np.zeros(len(grid), np.int64)
    else:
        return None
    return Cases(starts, picked, stream(setup.options.seed, "test case", np.arange(len(starts))))


def digest(cases: Cases) -> str:
    """Return what tells one matrix from another, wherever it is kept and however it is spelled."""
    return hashlib.sha256(cases.starts.tobytes() + cases.variants.tobytes()).hexdigest()[:16]


def describe(scene: Scene) -> dict[str, Any]:
    """Return the summary's entry: each axis's column, and the driver that is compared with."""
    axes = {axis.name: _column(axis) for axis in scene.axes}
    return {"axes": axes, "reference": scene.reference_driver}


def _column(axis: Axis) -> str:
    return f"axis_{axis.name}" if axis.name in _TAKEN else axis.name


def columns(setup: Setup, cases: Cases, measured: dict[str, Any]) -> list[pl.Series]:
    """Return the cases' parameters, and for those that failed, how the reference driver fares."""
    scene, simulator = setup.scene, setup.simulator
    series = [
        pl.Series(_column(axis), axis.as_written(cases.starts[:, axis.index_in_start]))
        for axis in scene.axes
    ]
    if (name := scene.reference_driver) is None:
        return series
    rows, driver = np.flatnonzero(measured["failed"]), make_planner(scene, name)
    if type(driver) is type(simulator.planner) and not simulator.theta:
        again = {each: measured[each][rows] for each in ("failed", "impact_speed")}
    else:
        again = measure(replace(simulator, planner=driver, theta={}), cases.take(rows))
    for each, kind in (("failed", pl.Boolean), ("impact_speed", pl.Float64)):
        column = pl.Series(f"reference_{each}", [None] * len(cases), kind)
        series.append(column.scatter(rows, again[each].tolist()) if len(rows) else column)
    return series
