"""Run a run's failures and escapes again: to check them, or to try another planner on them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from closecall.agents.making import DriverLike
from closecall.agents.sensors import behind_sensors
from closecall.envs.core.state import STATUS_NAMES, State
from closecall.envs.errors import InputError, check_integer
from closecall.evaluation.execution.progress import progress_bar
from closecall.evaluation.execution.setup import Setup
from closecall.evaluation.storage.answers import STORED_AS
from closecall.evaluation.storage.case_table import cases_of
from closecall.evaluation.storage.run import MOTION, Run, trajectory_rows
from closecall.evaluation.storage.trajectories import Trajectory, record
from closecall.evaluation.verdicts.answering import answer_from_start
from closecall.evaluation.verdicts.counterfactual import Judge
from closecall.evaluation.verdicts.hindsight import stacked
from closecall.evaluation.verdicts.history import History
from closecall.evaluation.verdicts.parameters import with_parameters
from closecall.evaluation.verdicts.supervision import find_takeovers

_AT_ONCE = 128
_SCHEMA = pl.Schema(
    {"case": pl.Int64, "failed": pl.Boolean}
    | dict.fromkeys(
        ("outcome", "status", "verdict", "answer", "at_fault", "detail", "trace"), pl.String()
    )
)


@dataclass(frozen=True)
class Replay:
    """What became of a run's failures.

    Attributes:
        run: The run.
        planner: The name of the planner that drove.
        changed: It was not the run's own planner with its own parameters.
        cases: A row a failure. Its `outcome` is "same" or "differs", or for a changed planner
            "fixed" or "remains". `status`, `failed`, `answer`, `at_fault` and `verdict` tell how it
            ended this time, `detail` says more, and `trace` is the traceback of a planner's error.
            The run's passes are not run again.
    """

    run: Run
    planner: str
    changed: bool
    cases: pl.DataFrame

    def having(self, outcome: str) -> list[int]:
        """Return the cases with an outcome."""
        return self.cases.filter(outcome=outcome)["case"].to_list()

    def summary(self) -> dict[str, Any]:
        """Return it as plain data."""
        outcomes = ("fixed", "remains") if self.changed else ("same", "differs")
        return {
            "run": str(self.run.path),
            "planner": self.planner,
            **{outcome: len(self.having(outcome)) for outcome in outcomes},
            "passes_not_rerun": self.run.summary["tests"] - self.run.summary["failures"],
            "cases": self.cases.to_dicts(),
        }


def replay_run(
    run: Run | Path | str,
    planner: DriverLike | None = None,
    *,
    case: int | None = None,
    parameters: Mapping[str, float] | None = None,
    timeout: float | None = None,
    progress: bool = False,
) -> Replay:
    """Rerun every stored failure and escape, and compare them bit for bit.

    This runs the planner, the traffic and the scene that the run names, so trust it as you do code.

    Args:
        run: A run, or its directory.
        planner: Another planner. The replay then tells which failures it fixes.
        case: Only this failure.
        parameters: Other values for the planner's parameters, which also make it another.
        timeout: In place of the run's own limit on the planner's time.
        progress: Show a progress bar on stderr.
    """
    run = run if isinstance(run, Run) else Run.load(run)
    failures, changed = run.failures, planner is not None or bool(parameters)
    if case is not None:
        check_integer("case", case, 0, run.summary["tests"] - 1)
        if (failures := failures.filter(case=case)).is_empty():
            raise InputError(f"case {case} of {run.path} did not fail")
    limit = {} if timeout is None else {"timeout": timeout}
    rows: list[dict[str, Any]] = []
    with (
        Setup.of_run(run, planner, parameters, hindsight=0, **limit) as setup,
        progress_bar("Replaying", len(failures), progress) as advance,
    ):
        if case is not None and setup.isolated:
            setup.isolated.echo.lines_left = math.inf
        name = setup.description["planner"]["name"]
        for chunk in failures.iter_slices(_AT_ONCE):
            rows += _retry(setup, chunk) if changed else _check(setup, run, chunk)
            advance(len(chunk))
    return Replay(run, name, changed, pl.DataFrame(rows, _SCHEMA))


def _endings(setup: Setup, failures: pl.DataFrame, final: State) -> list[dict[str, Any]]:
    rows, (_, memory) = [], behind_sensors(setup.simulator.planner, final.planner[:, 0])
    for row, (case, ego) in enumerate(zip(failures["case"], final.vehicles[:, 0], strict=True)):
        status, seconds = STATUS_NAMES[ego["status"]], final.steps[row] * setup.scene.dt
        fault = setup.isolated and setup.isolated.faults_in(memory[row : row + 1])[0]
        detail = f"{status} at {seconds:.4g} s" + (f": {fault.cause}" if fault else "")
        ending = {"case": case, "status": status, "failed": bool(ego["failed"]), "detail": detail}
        rows.append(ending | {"trace": fault.trace if fault else None})
    return rows


def _retry(setup: Setup, failures: pl.DataFrame) -> list[dict[str, Any]]:
    """Drive the cases with a changed planner, and judge anew those that still fail."""
    judge, start = setup.judge, setup.simulator.start(cases_of(failures))
    final = setup.simulator.run(start)
    rows = _endings(setup, failures, final)
    for row in rows:
        row["outcome"] = "remains" if row["failed"] else "fixed"
    ended = [n for n, row in enumerate(rows) if row["status"] != "error"]
    again = setup.simulator.run(start.take(ended))
    if again.vehicles.tobytes() != final.vehicles[ended].tobytes():
        raise InputError("the planner is not repeatable, so a replay cannot tell what it fixes")
    crashed = [n for n in ended if rows[n]["failed"]]
    verdicts = answer_from_start(judge, start.take(crashed), final.steps[crashed])
    for number, each in zip(crashed, verdicts, strict=True):
        rows[number] |= {"verdict": each.kind, "answer": each.answer, "at_fault": each.at_fault}
    return rows


def _check(setup: Setup, run: Run, failures: pl.DataFrame) -> list[dict[str, Any]]:
    """Compare each failure, its escape and its last escape with what is stored."""
    start = setup.simulator.start(cases_of(failures))
    history, final = History.record(setup.simulator, start)
    answered = _answers_escapes(setup.judge, history, failures) if run.summary["at_fault"] else {}
    escapes = _escapes(setup.judge, start, failures)
    lost = _lost_last_escapes(setup.judge, start, failures)
    stored = run.trajectories(failures["case"]).partition_by("case", "kind", as_dict=True)
    rows = _endings(setup, failures, final)
    for number, (row, old) in enumerate(zip(rows, failures.to_dicts(), strict=True)):
        paths = {"failure": history.trajectory(number), "escape": escapes.get(number)}
        if run.summary["at_fault"] and (kind := STORED_AS.get(old["escaped_by"])):
            paths[kind] = answered.get(number)
        faults = [
            f"the {kind.replace('_', ' ')} {fault}"
            for kind, path in paths.items()
            if (fault := _difference(path, stored.get((old["case"], kind)), old["verdict"]))
        ]
        if (row["status"], final.steps[number]) != (old["status"], old["steps"]):
            faults.append(f"it was {old['status']} at step {old['steps']}")
        faults += ["the last escape no longer escapes"] * (number in lost)
        row |= {"outcome": "differs" if faults else "same"}
        row |= {name: old[name] for name in ("verdict", "answer", "at_fault")}
        row["detail"] = "; ".join([row["detail"], *faults])
    return rows


def _plans(judge: Judge, flat: pl.Series) -> Any:
    size = len(judge.simulator.scene.actions)
    return stacked([np.array(plan, np.float32).reshape(-1, size) for plan in flat.to_list()], size)


def _escapes(judge: Judge, start: State, failures: pl.DataFrame) -> dict[int, Trajectory]:
    """Return, by row, the rerun that each verdict claims as an escape."""
    assert judge.simulator.planner is not None
    escapes: dict[int, Trajectory] = {}
    claimed = (pl.col("verdict") != "unavoidable") | pl.col("plan").is_not_null()
    for own in failures.with_row_index("row").filter(claimed).partition_by("verdict"):
        rows, kind = own["row"].to_list(), own["verdict"][0]
        state = judge.simulator.run(start.take(rows), until=own["rewound_to"].to_numpy())
        if kind == "planner_specific":
            names = judge.simulator.planner.parameters
            thetas = [{n: row[f"theta_{n}"] for n in names} for row in own.to_dicts()]
            rerun = judge.rerun, with_parameters(state, thetas)
        elif kind == "generic":
            rerun = judge.rerun.hand_over(state, judge.safe)
        else:
            rerun = judge.hindsight_search.follow(state, _plans(judge, own["plan"]))
        escapes.update(zip(rows, record(*rerun), strict=True))
    return escapes


def _answers_escapes(
    judge: Judge, history: History, failures: pl.DataFrame
) -> dict[int, Trajectory]:
    """Return, by row, the safety driver's reruns, and those of braking where that is the answer."""
    takeovers, ways = (
        find_takeovers(judge.safety_driver, judge.rerun, history),
        failures["escaped_by"],
    )
    saved = np.flatnonzero(ways.eq_missing("safety_driver").gather(takeovers.rows))
    paths = record(takeovers.simulator, takeovers.state.take(saved))
    escapes = dict(zip(takeovers.rows[saved].tolist(), paths, strict=True))
    for way, driver in ("braking", judge.brake), ("braking_in_lane", judge.brake_in_lane):
        rows = np.flatnonzero(ways.eq_missing(way))
        steps = np.minimum(failures["rewound_to"].gather(rows).to_numpy(), history.lasts[rows])
        paths = record(*judge.rerun.hand_over(history.at(rows, steps), driver))
        escapes.update(zip(rows.tolist(), paths, strict=True))
    return escapes


def _lost_last_escapes(judge: Judge, start: State, failures: pl.DataFrame) -> set[int]:
    own = failures.with_row_index("row").drop_nulls("last_plan")
    state = judge.simulator.run(
        start.take(own["row"].to_list()), until=own["last_escape"].to_numpy()
    )
    simulator, state = judge.hindsight_search.follow(state, _plans(judge, own["last_plan"]))
    return set(own["row"].to_numpy()[~judge.escaped(simulator.run(state))].tolist())


def _difference(path: Trajectory | None, stored: pl.DataFrame | None, judged: object) -> str:
    """Say where a rerun first leaves a stored trajectory, or nothing if it never does."""
    if path is None or stored is None:
        return "is not stored as claimed" if judged and (path is None) != (stored is None) else ""
    compared = "step", "vehicle", *MOTION, "length", "width", "present", "status"
    ours, theirs = trajectory_rows([(0, "", path)]).select(compared), stored.select(compared)
    if ours.equals(theirs):
        return ""
    ours, theirs = ours.head(len(theirs)), theirs.head(len(ours))
    unequal = np.flatnonzero((ours != theirs).to_numpy().any(axis=1))
    step = ours["step"][int(unequal[0]) if len(unequal) else -1]
    apart = np.hypot(*(ours[["x", "y"]] - theirs[["x", "y"]]).to_numpy().T).max()
    return f"diverges at step {step}, by up to {apart:.2g} m"
