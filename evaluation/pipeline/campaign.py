"""A campaign: test a planner on many cases, judge the failures, and write a run."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from closecall.agents.making import DriverLike, make_scene
from closecall.envs.core.cases import Cases
from closecall.envs.core.scene import Scene
from closecall.envs.errors import check_integer
from closecall.evaluation.execution.journal import Journal, Result
from closecall.evaluation.execution.setup import Setup
from closecall.evaluation.options import Options
from closecall.evaluation.pipeline.stages import Tests, make_run
from closecall.evaluation.storage.case_table import case_rows, measure
from closecall.evaluation.storage.run import Run

MAX_CASES = 10_000_000
_AT_ONCE, _USER_AT_ONCE = 2_500, 500  # cases in a part; fewer for a planner in Python


def run_campaign(
    scene: str | Scene = "crossing",
    planner: DriverLike | None = None,
    traffic: DriverLike | None = None,
    *,
    cases: int = 15_000,
    parameters: Mapping[str, float] | None = None,
    progress: bool = False,
    **options: Any,
) -> Run:
    """Test a planner, tell which of its failures were avoidable, and write a run.

    Args:
        scene: A scene, or its name.
        planner: What drives the ego: see `make_planner`.
        traffic: What drives the other vehicles.
        cases: The number of tests. Each start meets each of the traffic's variants.
        parameters: Values for some of the planner's parameters, such as a suggested fix.
        progress: Show progress bars on stderr.
        options: Any of `seed`, `out`, `resume`, `rewind`, `trials`, `hindsight`, `fix_trials`,
            `timeout` and `ray`, as on the command line.
    """
    cases = check_integer("cases", cases, 1, MAX_CASES)
    setup = Setup(make_scene(scene), planner, traffic, parameters or {}, Options.of(options))

    def simulate(journal: Journal) -> Tests:
        size = _USER_AT_ONCE if setup.isolated else _AT_ONCE
        ranges = ((first, min(first + size, cases)) for first in range(0, cases, size))
        tasks = ((end - first, (setup, first, end)) for first, end in ranges)
        return Tests(journal.run("Simulating", _simulate, tasks, cases))

    return make_run(setup, setup.scene.name, {"cases": cases}, simulate, progress)


def _simulate(setup: Setup, first: int, end: int) -> Result:
    simulator, numbers = setup.simulator, np.arange(first, end)
    cases = Cases.grid(setup.scene, simulator.variants, numbers, setup.options.seed)
    return {"tests": case_rows(measure(simulator, cases), numbers)}
