"""An estimate as a run: how rare a planner's failures are, with some of them judged."""

import zlib
from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import polars as pl

from closecall.agents.making import DriverLike, make_scene
from closecall.envs.core.cases import Cases
from closecall.envs.core.scene import Scene
from closecall.envs.core.search_space import Band
from closecall.envs.core.simulator import Simulator
from closecall.envs.errors import InputError, check_integer
from closecall.envs.jit.arrays import Floats, Keys
from closecall.evaluation.execution.journal import Journal, Part, Result
from closecall.evaluation.execution.progress import Advance, progress_bar
from closecall.evaluation.execution.setup import Setup
from closecall.evaluation.options import Options
from closecall.evaluation.pipeline.stages import Tests, make_run, unrepeated_case
from closecall.evaluation.rare.estimator import Estimate, estimate
from closecall.evaluation.storage.answers import breakdown
from closecall.evaluation.storage.case_table import case_rows, measure
from closecall.evaluation.storage.run import Run

BUDGET, MAX_BUDGET = 20_000, 10_000_000
_AT_ONCE, _USER_AT_ONCE = 2_500, 250  # tests in a part; fewer for a planner in Python
_KEPT_TESTS, _KEPT_FAILURES = 500, 100  # in the run: the first random tests, and further failures
_ERRED = pl.col("status") == "error"


def run_estimate(
    scene: str | Scene | type[Scene],
    planner: DriverLike | None = None,
    traffic: DriverLike | None = None,
    *,
    budget: int = BUDGET,
    parameters: Mapping[str, float] | None = None,
    progress: bool = False,
    **options: Any,
) -> Run:
    """Estimate the probability that a planner fails a random test, and write a run.

    The result is `run.summary["estimate"]`, whose `probability` is None if the tests support no
    number. The run holds the first random tests and some failures, which are judged. `budget`
    counts tests. The rest is as in `run_campaign`.
    """
    budget = check_integer("budget", budget, 1, MAX_BUDGET)
    # No fix is sought, because fresh cases would hold too few failures to check one.
    chosen = replace(Options.of(options), fix_trials=0)
    setup = Setup(make_scene(scene), planner, traffic, parameters or {}, chosen)

    def simulate(journal: Journal) -> Tests:
        with progress_bar("Estimating", budget, progress) as advance:
            tests = _Journalled(setup, journal, advance)
            try:
                found, examples = estimate(tests, setup.scene.start_size + 1, budget, chosen.seed)
            except _UnfitError as unfit:
                found, examples = Estimate(refusal=unfit.args[0], tests=tests.spent), []
        if not (part := journal.part("kept")).done:
            part.store({"tests": tests.kept(examples[:_KEPT_FAILURES])})
        unsure = Estimate(refusal="not repeatable", tests=tests.spent)
        return Tests([part], {"estimate": asdict(found)}, unrepeated={"estimate": asdict(unsure)})

    return make_run(setup, f"{setup.scene.name}-estimate", {"budget": budget}, simulate, progress)


def cases_at(simulator: Simulator, points: Floats, keys: Keys) -> Cases:
    """Return the cases whose inputs are points of the unit cube: a start, and last the variant."""
    variants = np.minimum(points[:, -1] * simulator.variants, simulator.variants - 1)
    return Cases(points[:, :-1].copy(), variants.astype(np.int64), keys)


def margins_of(measured: Mapping[str, Any], band: Band) -> Floats:
    """Return how far some tests were from failing, by each measure, and -inf for a failure."""
    columns = [measured["min_gap"], measured["min_ttc"]]
    if band.measure not in ("min_gap", "min_ttc"):
        values = measured[band.measure].astype(np.float64)
        with np.errstate(invalid="ignore"):
            columns.append(np.fmax(band.low - values, values - band.high))
    # Without rounding, the noise in the last bits would pass for a slope on a plateau.
    margins: Floats = np.nan_to_num(np.column_stack(columns).round(9), nan=np.inf, posinf=np.inf)
    margins[measured["failed"]] = -np.inf
    return margins


class _UnfitError(Exception):
    """The planner does not drive well enough for a rate of failures to mean anything."""


class _Journalled:
    """Runs each batch of tests as tasks. Told the same margins, a resumed run asks for the same."""

    def __init__(self, setup: Setup, journal: Journal, advance: Advance) -> None:
        self._setup, self._advance = setup, advance
        self._journal = Journal(journal.folder, journal.workers, progress=False)
        self._parts: list[Part] = []
        self._first = self.spent = 0

    def __call__(self, points: Floats, keys: Keys) -> Floats:
        setup, before = self._setup, self.spent
        self._first = self._first or min(len(keys), _KEPT_TESTS)
        cases = cases_at(setup.simulator, points, keys)
        size = _USER_AT_ONCE if setup.isolated else _AT_ONCE
        pieces = {n: cases.take(slice(n, n + size)) for n in range(0, len(cases), size)}
        tasks = [(len(own), (setup, own, before + n, self._first)) for n, own in pieces.items()]
        parts = self._journal.run(f"Batch {before}", _simulate, tasks, len(cases), self._advance)
        self._parts += parts
        self.spent += len(cases)
        stored = [part.data for part in parts]
        if [data["inputs"] for data in stored] != list(map(_digest, pieces.values())):
            raise InputError(
                "cannot resume: the stored tests are not those that this machine would choose"
            )
        if any(data["erred"] for data in stored):
            raise _UnfitError("errors")
        if not before:
            self._screen()
        return np.vstack([part.table("margins").to_numpy() for part in parts])

    def _screen(self) -> None:
        """Judge the planner by the first random tests, before the budget is spent on it."""
        rows = self.kept([])
        counts = self._setup.description | {
            "ends": dict(rows["status"].value_counts().rows()),
            "tests": len(rows),
            "failures": (failures := int(rows["failed"].sum())),
            "errors": 0,
            "has_goal": self._setup.scene.has_goal,
        }
        # Standing still hides failures. A planner that mostly crashes hides none.
        if breakdown(counts) and failures < len(rows) / 2:
            raise _UnfitError("never arrives")
        (part := self._journal.part("first")).store({"tests": rows})
        if unrepeated_case(self._setup, self._journal, Tests([part])) is not None:
            raise _UnfitError("not repeatable")

    def kept(self, examples: list[int]) -> pl.DataFrame:
        """Return the run's cases: the first tests, and then the examples or the first errors."""
        first, tests = pl.col("case") < self._first, Tests(self._parts)
        rows = pl.concat(
            own.filter(first | _ERRED | pl.col("case").is_in(examples)) for own in tests.tables()
        )
        rows = rows.head(self._first + _KEPT_FAILURES)
        return rows.with_columns(case=pl.int_range(len(rows)))


def _simulate(setup: Setup, cases: Cases, first: int, kept: int) -> Result:
    measured = measure(setup.simulator, cases)
    rows = case_rows(measured, first + np.arange(len(cases)))
    return {
        "tests": rows.filter(pl.col("failed") | (pl.col("case") < kept)),
        "margins": pl.DataFrame(margins_of(measured, setup.scene.failure_band), orient="row"),
        "erred": not rows.filter(_ERRED).is_empty(),
        "inputs": _digest(cases),
    }


def _digest(cases: Cases) -> int:
    return zlib.crc32(cases.starts.tobytes() + cases.variants.tobytes() + cases.keys.tobytes())
