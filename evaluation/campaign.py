"""A campaign: test a planner on many cases, judge the failures, and write a run."""

import contextlib
from collections.abc import Iterator
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from closecall.agents.making import DriverLike, make_safe_driver, make_simulator
from closecall.envs.cases import Cases
from closecall.envs.driver import Driver
from closecall.envs.errors import check_integer, check_seed
from closecall.envs.lane_graph import LaneGraph
from closecall.envs.scene import Scene
from closecall.evaluation.corner_cases import explain
from closecall.evaluation.counterfactual import KINDS, Judge
from closecall.evaluation.files import new_folder
from closecall.evaluation.outcomes import (
    case_rows,
    cases_of,
    examine,
    measure,
    replay_best,
    verdict_schema,
)
from closecall.evaluation.progress import progress_bar
from closecall.evaluation.report import write_report
from closecall.evaluation.store import Run, plain, write_run

MAX_CASES = 10_000_000
_CASES_AT_ONCE, _FAILURES_AT_ONCE = 2_500, 64


def run_campaign(
    scene: str | Scene = "crossing",
    planner: DriverLike | None = None,
    traffic: DriverLike | None = None,
    *,
    cases: int = 15_000,
    seed: int = 0,
    out: Path | str | None = None,
    rewind: float = 2.0,
    trials: int = 100,
    progress: bool = False,
) -> Run:
    """Test a planner, tell which of its failures were avoidable, and write a run.

    Args:
        scene: A scene, or its name.
        planner: What drives the ego: see `make_planner`.
        traffic: What drives the other vehicles.
        cases: The number of tests. Each start meets each of the traffic's variants.
        seed: The root of all random numbers.
        out: A directory that is new or empty. By default, the first free `runs/SCENE-N`.
        rewind: Seconds to go back from a failure.
        trials: The most parameter sets to try on a failure.
        progress: Show progress bars on stderr.
    """
    cases, seed = check_integer("cases", cases, 1, MAX_CASES), check_seed(seed)
    judge = make_judge(scene, planner, traffic, rewind, trials)
    simulator, scene = judge.simulator, judge.simulator.scene

    with run_path(out, scene.name) as path, new_folder(path) as draft:
        tables = []
        with progress_bar("Simulating", cases, progress) as advance:
            for first in range(0, cases, _CASES_AT_ONCE):
                numbers = np.arange(first, min(first + _CASES_AT_ONCE, cases))
                batch = Cases.grid(scene, simulator.variants, numbers, seed)
                tables.append(case_rows(measure(simulator, batch), numbers))
                advance(len(numbers))
        finish_run(draft, judge, pl.concat(tables), {"seed": seed}, progress)
    return Run.load(path)


def make_judge(
    scene: str | Scene,
    planner: DriverLike | None,
    traffic: DriverLike | None,
    rewind: float,
    trials: int,
) -> Judge:
    """Return the judge, and with it the simulator, that a run's arguments name."""
    simulator = make_simulator(scene, planner, traffic)
    return Judge(simulator, make_safe_driver(simulator.scene), rewind, trials)


@contextlib.contextmanager
def run_path(out: Path | str | None, name: str) -> Iterator[Path]:
    """Yield `out`, or else claim the first free `runs/NAME-N`, so that no other run takes it."""
    if out is not None:
        yield Path(out)
        return
    Path("runs").mkdir(exist_ok=True)
    for number in count(1):
        with contextlib.suppress(FileExistsError):
            (path := Path("runs", f"{name}-{number}")).mkdir()
            break
    try:
        yield path
    finally:
        if not any(path.iterdir()):
            path.rmdir()


def finish_run(
    draft: Path,
    judge: Judge,
    tests: pl.DataFrame,
    settings: dict[str, Any],
    progress: bool,
    findings: dict[str, Any] | None = None,
) -> None:
    """Judge the failures among simulated tests, and write the run and its report."""
    simulator, failures = judge.simulator, tests.filter("failed")
    verdicts, parts = [pl.DataFrame(schema=verdict_schema(simulator))], []
    with progress_bar("Judging failures", len(failures), progress) as advance:
        for number, chunk in enumerate(failures.iter_slices(_FAILURES_AT_ONCE)):
            rows, trajectories = examine(judge, chunk)
            verdicts.append(rows)
            parts.append(draft / f"part-{number}.parquet")
            trajectories.write_parquet(parts[-1])
            advance(len(chunk))
    if findings and "best_case" in findings:
        parts.append(draft / "part-best.parquet")
        replay_best(simulator, tests.filter(case=findings["best_case"])).write_parquet(parts[-1])
    table = tests.join(pl.concat(verdicts), on="case", how="left", maintain_order="left")

    scene = simulator.scene
    if isinstance(scene, LaneGraph):
        met = tests.filter("corner_case")
        explained = explain(simulator, cases_of(met), met["case"].to_numpy())
        explained.write_parquet(draft / "corner_cases.parquet")
        (draft / "graph.safetensors").write_bytes(scene.lanes.to_bytes())
        findings = {**(findings or {}), "corner_cases": len(met)}
    summary = {
        "scene": scene.name,
        "tests": len(table),
        "failures": len(failures),
        "verdicts": {kind: int((table["verdict"] == kind).sum()) for kind in KINDS},
        **(findings or {}),
        "ends": dict(sorted(table["status"].value_counts().rows())),
        "settings": {**settings, "rewind": float(judge.rewind), "trials": int(judge.trials)},
        "options": plain(scene),
        "planner": _about(simulator.planner),
        "traffic": _about(simulator.traffic),
    }
    write_run(draft, summary, scene.map, table, parts)
    write_report(Run.load(draft))


def _about(driver: Driver | None) -> dict[str, Any]:
    assert driver is not None
    memory = driver.memory(np.zeros(1, np.uint64), np.zeros(1, np.int64))
    return {
        "name": driver.name,
        "variants": driver.variants,
        "parameters": {name: float(memory[name][0]) for name in driver.parameters},
        "card": dict(driver.card),
    }
