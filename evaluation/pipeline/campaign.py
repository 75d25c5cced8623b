"""A campaign: test a planner on many cases, judge the failures, and write a run."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from closecall.agents.making import DriverLike, make_scene
from closecall.envs.core.cases import Cases
from closecall.envs.core.scene import Scene
from closecall.envs.errors import InputError, check_integer
from closecall.evaluation.execution.journal import Journal, Result
from closecall.evaluation.execution.setup import Setup
from closecall.evaluation.options import Options
from closecall.evaluation.pipeline import matrix
from closecall.evaluation.pipeline.stages import Tests, make_run
from closecall.evaluation.storage.case_table import case_rows, measure
from closecall.evaluation.storage.run import Run

MAX_CASES = 10_000_000
_AT_ONCE, _USER_AT_ONCE = 2_500, 500  # cases in a part; fewer for a planner in Python


class _Usual(int):
    """The number of cases that was left at its default, which a scene may replace by its own."""


_USUAL = _Usual(Scene.default_cases)


def run_campaign(
    scene: str | Scene | type[Scene] = "crossing",
    planner: DriverLike | None = None,
    traffic: DriverLike | None = None,
    *,
    cases: int | None = _USUAL,
    cases_from: str | Path | None = None,
    judge: bool = True,
    parameters: Mapping[str, float] | None = None,
    progress: bool = False,
    **options: Any,
) -> Run:
    """Test a planner, tell which of its failures were avoidable, and write a run.

    Args:
        scene: A scene, or its name.
        planner: What drives the ego: see `make_planner`.
        traffic: What drives the other vehicles.
        cases: The number of tests with random starts. Each start meets each of the traffic's
            variants. By default, the scene's grid if it has one, and else 15,000 on most scenes.
        cases_from: A table with a column for each of the scene's axes. Case n is its row n.
        judge: If False, failures are counted, and get no verdict and no stored motion.
        parameters: Values for some of the planner's parameters, such as a suggested fix.
        progress: Show progress bars on stderr.
        options: Any of `seed`, `out`, `resume`, `rewind`, `trials`, `hindsight`, `fix_trials`,
            `timeout` and `ray`, as on the command line.
    """
    if (cases := None if cases is _USUAL else cases) is not None:
        cases = check_integer("cases", cases, 1, MAX_CASES)
        if cases_from is not None:
            raise InputError("a table of cases sets their number, so leave out --cases")
    setup = Setup(make_scene(scene), planner, traffic, parameters or {}, Options.of(options))
    listed = None if cases else matrix.listed_cases(setup, cases_from)
    total = cases or (setup.scene.default_cases if listed is None else len(listed))
    settings: dict[str, Any] = {"cases": total} | ({} if judge else {"judge": False})
    settings |= {} if listed is None else {"matrix": matrix.digest(listed)}
    mapped = listed is not None or setup.scene.reference_driver is not None

    def simulate(journal: Journal) -> Tests:
        size = _USER_AT_ONCE if setup.isolated else _AT_ONCE
        parts = (slice(first, min(first + size, total)) for first in range(0, total, size))
        tasks = ((p.stop - p.start, (setup, p, listed and listed.take(p), mapped)) for p in parts)
        findings = {"matrix": matrix.describe(setup.scene)} if mapped else {}
        return Tests(journal.run("Simulating", _simulate, tasks, total), findings)

    return make_run(setup, setup.scene.name, settings, simulate, progress)


def _simulate(setup: Setup, part: slice, cases: Cases | None, mapped: bool) -> Result:
    simulator, numbers = setup.simulator, np.arange(part.start, part.stop)
    cases = cases or Cases.grid(setup.scene, simulator.variants, numbers, setup.options.seed)
    measured = measure(simulator, cases)
    columns = matrix.columns(setup, cases, measured) if mapped else []
    return {"tests": case_rows(measured, numbers).with_columns(columns)}
