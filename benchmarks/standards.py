"""Check the standard tests against outside results: the JRC's tables, and NCAP's impact points."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from closecall.agents.making import make_simulator
from closecall.benchmarks.trials import Results, run_benchmark, run_trials
from closecall.envs.core.cases import Cases
from closecall.envs.core.simulator import Simulator
from closecall.envs.core.state import Status
from closecall.envs.errors import InputError
from closecall.envs.jit.arrays import Floats, Mask, Records
from closecall.envs.physics.geometry import Box, gap
from closecall.envs.scenes.standards import ncap_scripts
from closecall.envs.scenes.standards.ncap_grid import EGO_WIDTH
from closecall.envs.tracks.files.sources import blame
from closecall.evaluation.execution.journal import Journal
from closecall.evaluation.storage.case_table import measure
from closecall.evaluation.table import Table, counts

TABLES = {
    "r157-cut-in": "r157_cut_in.csv",
    "r157-cut-out": "r157_cut_out.csv",
    "r157-braking": "r157_lead_brake.csv",
}
COLUMNS = {"careful-human": "cc", "fsm": "fsm", "rss": "rss"}  # the JRC's names of the drivers
_AT_ONCE, _LISTED = 2_500, 20
_HALVINGS = 20  # of a tick, to find the instant of contact


def measure_standards(
    data: Path | None = None,
    *,
    out: Path | None = None,
    resume: bool = False,
    ray: str | None = None,
    progress: bool = False,
) -> list[Table]:
    """Return the tables of `closecall bench standards`. `data` is the folder of the JRC's."""
    tables = {} if data is None else {name: _read(data / file) for name, file in TABLES.items()}
    parts: list[Callable[[Journal], Results]] = [_impacts, _speed]
    if tables:
        parts.append(partial(_agreement, tables))
    return run_benchmark(parts, {"data": bool(tables)}, out, resume, ray, progress, False)


def _read(file: Path) -> pl.DataFrame:
    with blame(file):
        table = pl.read_csv(file.read_bytes())
        if missing := sorted({"ego_kmh", *COLUMNS.values()} - set(table.columns)):
            raise InputError(f"it has no column {missing[0]}")
    return table


def _cases(starts: Floats) -> Iterator[Cases]:
    for first in range(0, len(starts), _AT_ONCE):
        part = starts[first : first + _AT_ONCE]
        yield Cases(part, np.zeros(len(part), np.int64), np.zeros(len(part), np.uint64))


def crashes(simulator: Simulator, starts: Floats) -> Mask:
    """Tell from which starts the planner crashes."""
    return np.concatenate([measure(simulator, part)["failed"] for part in _cases(starts)])


def compare_with_table(scene: str, driver: str, table: pl.DataFrame) -> dict[str, Any]:
    """Count where a driver's outcomes differ from those in one of the JRC's tables."""
    simulator = make_simulator(scene, driver)
    axes = simulator.scene.axes
    shares = np.column_stack([axis.share(table[axis.name].to_list()) for axis in axes])
    ours = crashes(simulator, simulator.scene.starts_at(axes, shares))
    theirs = table[COLUMNS[driver]].to_numpy() == 1
    inside = (ours != theirs) & ~_at_boundary(table, [axis.name for axis in axes], COLUMNS[driver])
    return {
        "cases": len(ours),
        "crashes": int(theirs.sum()),
        "missed": int((theirs & ~ours).sum()),
        "added": int((ours & ~theirs).sum()),
        "inside": np.flatnonzero(inside).tolist(),
    }


def _at_boundary(table: pl.DataFrame, axes: list[str], column: str) -> Mask:
    """Tell which rows have a neighbour, one step along one axis, with the other outcome."""
    outcome = pl.col(column)
    differing = [
        (outcome != outcome.shift(step)).over(set(axes) - {axis}, order_by=axis).fill_null(False)
        for axis in axes
        for step in (1, -1)
    ]
    return table.select(pl.any_horizontal(differing)).to_series().to_numpy()


def _agreement(tables: dict[str, pl.DataFrame], journal: Journal) -> Results:
    trials = [(scene, driver, table) for scene, table in tables.items() for driver in COLUMNS]
    found, rows = run_trials(journal, "The JRC's tables", compare_with_table, trials), []
    for (scene, driver, _), each in zip(trials, found, strict=True):
        agreed = 1 - (each["missed"] + each["added"]) / each["cases"]
        kept = f"{1 - each['missed'] / each['crashes']:.1%}" if each["crashes"] else ""
        numbers = counts(each["crashes"], each["missed"], each["added"], len(each["inside"]))
        rows.append([scene, driver, f"{agreed:.2%}", kept, *numbers])
    titles = ["Cases that agree", "Crashes found", "JRC's crashes", "Missed", "Added"]
    note = "A row is at the boundary if the next one along some axis has the other outcome."
    for (scene, driver, _), each in zip(trials, found, strict=True):
        if cases := ", ".join(map(str, each["inside"][:_LISTED])):
            note += f" Off it, for {driver} on {scene}: rows {cases}."
    columns = ["Scene", "Driver", *titles, "Off the boundary"]
    return Results([Table("Beside the JRC's tables", columns, rows, note)])


def impact_errors() -> pl.DataFrame:
    """Return each NCAP case's `test`, and the `error` in metres of an ego that holds its speed.

    That is how far the target's point that is to be struck lies from the stated point of the ego's
    front, at the instant of first contact. It is infinite if the ego does not hit the target.
    """
    simulator = make_simulator("ncap", "hold-speed")
    scene, starts = simulator.scene, simulator.scene.grid()
    assert starts is not None
    given = {axis.name: axis.as_written(starts[:, axis.index_in_start]) for axis in scene.axes}
    final = np.concatenate([simulator.run(simulator.start(c)).vehicles for c in _cases(starts)])
    errors = list(map(_error, final, given["test"], given["impact_pct"]))
    return pl.DataFrame({"test": given["test"], "error": errors})


def _error(cars: Records, test: str, percent: float) -> float:
    if cars[0]["status"] != Status.COLLISION or cars[0]["struck"] != 1:
        return float("inf")
    before, after = 0.0, 1.0
    for _ in range(_HALVINGS):
        middle = (before + after) / 2
        touching = gap(_box_at(cars[0], middle), _box_at(cars[1], middle)) <= 0
        before, after = (before, middle) if touching else (middle, after)
    ego, target = _box_at(cars[0], after), _box_at(cars[1], after)
    # The side on which the target shows itself to the ego: 1 if that is its left.
    side = np.sign(ego.cos * target.sin - ego.sin * target.cos)
    crossing = test.startswith(("CCC", "CPN", "CPF", "CPT", "CBN", "CBF"))
    if crossing:  # the impact is counted from the side that it comes from
        bodies = {"CC": ncap_scripts.TARGET, "CP": ncap_scripts.ADULT, "CB": ncap_scripts.BICYCLE}
        body = ncap_scripts.CHILD if test == "CPNCO" else bodies[test[:2]]
        struck = body.struck, side * target.width / 2
    elif test == "CCFtap":
        struck = target.length / 2, target.width / 2
    else:
        struck = target.length / 2 * (1 if test.startswith("CCF") else -1), 0.0
    stated = ego.length / 2, (percent - 50) / 100 * EGO_WIDTH * (side if crossing else 1)
    return abs(_point(ego, *stated) - _point(target, *struck))


def _box_at(car: Records, share: float) -> Box:
    """Return a road user's box at a share of the last tick."""
    x, y, heading = (
        float(car[f"last_{name}"] + share * (car[name] - car[f"last_{name}"]))
        for name in ("x", "y", "heading")
    )
    return Box(x, y, np.cos(heading), np.sin(heading), float(car["length"]), float(car["width"]))


def _point(box: Box, ahead: float, left: float) -> complex:
    return complex(box.x, box.y) + complex(box.cos, box.sin) * complex(ahead, left)


def _largest_errors() -> list[Any]:
    by_test = impact_errors().group_by("test", maintain_order=True)
    return by_test.agg(pl.len(), pl.max("error")).rows()


def _impacts(journal: Journal) -> Results:
    (found,) = run_trials(journal, "NCAP's impact points", _largest_errors, [()])
    rows = [[test, *counts(cases), f"{error:.3f} m"] for test, cases, error in found]
    note = "From the stated point of the ego's front to that of the target, at first contact."
    return Results(
        [Table("An ego that holds its speed", ["Test", "Cases", "Largest error"], rows, note)]
    )


def _time(driver: str) -> list[Any]:
    crashes(simulator := make_simulator("r157-cut-in", driver), np.full((1, 4), 0.5))  # compiles
    began = time.perf_counter(), time.process_time()
    starts = simulator.scene.grid()
    assert starts is not None
    crashes(simulator, starts)
    seconds = time.perf_counter() - began[0], time.process_time() - began[1]
    return [driver, f"{len(starts):,}", *(f"{each:.1f} s" for each in seconds)]


def _speed(journal: Journal) -> Results:
    rows = run_trials(journal, "Timing the cut-ins", _time, [(driver,) for driver in COLUMNS])
    return Results(
        [Table("All cut-ins, without judging", ["Driver", "Cases", "Time", "CPU"], rows)]
    )
