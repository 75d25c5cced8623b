"""One parameter set for a whole run, chosen on the run's cases and measured on fresh ones."""

import math
from typing import Any

import numpy as np
import polars as pl

from closecall.envs.core.cases import Cases
from closecall.envs.core.simulator import Simulator
from closecall.envs.jit.arrays import Records
from closecall.envs.jit.rng import stream
from closecall.evaluation.execution.setup import Setup
from closecall.evaluation.metrics.episode import measure_episodes
from closecall.evaluation.metrics.intervals import NOISE, sign_test
from closecall.evaluation.storage.case_table import cases_of
from closecall.evaluation.verdicts.parameters import Theta, with_parameters
from closecall.evaluation.verdicts.studies import new_study, quiet_optuna, space_of

MAX_LOSS = 0.15  # the share of its progress that a fix may cost
MOST_FAILURES, MOST_PASSES, MOST_FRESH = 200, 1_500, 5_000
_ROUND, _FINALISTS, _SCREEN = 10, 4, 5  # a trial sees one in _SCREEN of the finalists' cases


def suggest_fix(
    setup: Setup, failures: pl.DataFrame, passes: pl.DataFrame, rate: float, fresh: int
) -> dict[str, Any]:
    """Return the summary's entry `fix`, given samples of a run that failed at this rate."""
    simulator, options, own = setup.simulator, setup.options, setup.description["planner"]
    assert simulator.planner is not None
    space, found = space_of(simulator.planner.parameters), list[tuple[float, Theta]]()
    screen = _Sample(simulator, _thinned(failures), _thinned(passes), rate)
    with quiet_optuna():
        study = new_study(options.seed, 2 * _ROUND)
        for done in range(0, options.fix_trials, _ROUND):
            asked = [study.ask(space) for _ in range(min(_ROUND, options.fix_trials - done))]
            # Four figures, so that the set which is printed is the one that was measured.
            thetas = [
                {n: _rounded(v, *simulator.planner.parameters[n][:2]) for n, v in t.params.items()}
                for t in asked
            ]
            for trial, theta, cost in zip(asked, thetas, screen.costs(thetas), strict=True):
                study.tell(trial, cost)
                found.append((cost, theta))
    finalists = [theta for _, theta in sorted(found, key=lambda pair: pair[0])[:_FINALISTS]]
    costs = _Sample(simulator, failures, passes, rate).costs(finalists)
    if min(costs) >= 1:
        return {"parameters": None, "inert": screen.inert}

    best, keys = finalists[int(np.argmin(costs))], stream(options.seed, "fix", np.arange(fresh))
    cases = Cases.draw(simulator.scene, simulator.variants, keys)
    before, after = _episodes(simulator, cases, [own["parameters"], best])
    (again,) = _episodes(simulator, cases_of(failures), [best])
    measured = {
        "cases": fresh,
        "failures_before": int(before["failed"].sum()),
        "removed": int((before["failed"] & ~after["failed"]).sum()),
        "added": int((after["failed"] & ~before["failed"]).sum()),
        "progress_lost": progress_lost(before, after),
        "goals_before": int(before["goal"].sum()),
        "goals_after": int(after["goal"].sum()),
    }
    removed, added = int(measured["removed"]), int(measured["added"])
    helps = removed > added and sign_test(removed, added) / 2 < NOISE
    holds = helps and measured["progress_lost"] <= MAX_LOSS
    known = {"known_failures": len(again), "known_removed": int((~again["failed"]).sum())}
    return {"parameters": best, "holds": holds, **measured, **known}


def progress_lost(before: Records, after: Records) -> float:
    """Return the greater of the shares of mean speed and of goals that are lost.

    Only cases in which neither fails are compared, or else a crash at speed would be progress.
    """
    both = ~before["failed"] & ~after["failed"]
    speeds = [(r["distance"] / r["seconds"].clip(1e-9))[both].sum() for r in (before, after)]
    goals = [episodes["goal"][both].sum() for episodes in (before, after)]
    losses = [1 - new / old for old, new in (speeds, goals) if old > 0]
    if not losses:  # it never got anywhere without failing, so it must now reach its goal
        return float(1 - after["goal"].sum() / max(1, (~after["failed"]).sum()))
    return float(max(losses))


class _Sample:
    """Some of a run's failures and passes, weighted as they were in the run."""

    def __init__(
        self, simulator: Simulator, failures: pl.DataFrame, passes: pl.DataFrame, rate: float
    ) -> None:
        self._simulator, self._cases = simulator, cases_of(pl.concat([failures, passes]))
        shares = [rate / len(failures), (1 - rate) / max(1, len(passes))]
        self._weights = np.repeat(shares, [len(failures), len(passes)])
        (self._before,) = _episodes(simulator, self._cases, [{}])
        self.inert = True  # no parameter set has changed any episode

    def costs(self, thetas: list[Theta]) -> list[float]:
        """Return the failures that are left, as a share, and the progress lost. No change is 1."""
        costs = []
        for episodes in _episodes(self._simulator, self._cases, thetas):
            self.inert &= episodes.tobytes() == self._before.tobytes()
            left = self._weights @ episodes["failed"] / (self._weights @ self._before["failed"])
            loss = max(0.0, progress_lost(self._before, episodes))
            costs.append(math.log2(1 + left) + loss + (1 + loss) * (loss > 0.9 * MAX_LOSS))
        return costs


def _episodes(simulator: Simulator, cases: Cases, thetas: list[Theta]) -> Records:
    """Return (thetas, cases) episodes from the start."""
    start = simulator.start(cases.take(np.tile(np.arange(len(cases)), len(thetas))))
    each = [theta for theta in thetas for _ in range(len(cases))]
    return measure_episodes(simulator, with_parameters(start, each)).reshape(len(thetas), -1)


def _thinned(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.sample(min(len(rows), max(20, len(rows) // _SCREEN)), seed=0).sort("case")


def _rounded(value: float, low: float, high: float) -> float:
    return min(max(float(f"{value:.4g}"), low), high)
