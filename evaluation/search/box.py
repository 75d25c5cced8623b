"""Run a search method over a scene's box of case parameters."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl

from closecall.envs.core.cases import Cases
from closecall.envs.core.search_space import Axis
from closecall.envs.core.simulator import Simulator
from closecall.envs.errors import InputError
from closecall.envs.jit.arrays import Floats, Ints
from closecall.envs.jit.rng import stream
from closecall.evaluation.execution.progress import Advance
from closecall.evaluation.search.fmc import failure_mode_coverage
from closecall.evaluation.search.method import Method, Outcomes
from closecall.evaluation.storage.case_table import case_rows, measure

Measurer = Callable[[Simulator, Cases], dict[str, Any]]

MAX_LEVELS = 3  # traffic with more variants than this gets an axis that picks one
GREED = 3.0  # ξ of Eq. 11
_GRID = 61  # points a side at which a surrogate is stored
_SNAPSHOTS = (0.05, 0.2, 0.5, 1.0)  # shares of the budget at which it is stored


@dataclass
class Level:
    """The box under one variant of the traffic, and what has been tested in it."""

    simulator: Simulator
    variant: int | None  # None where a last axis picks it
    axes: tuple[Axis, ...]
    failures: list[Floats] = field(default_factory=list)

    @classmethod
    def all_of(cls, simulator: Simulator) -> list["Level"]:
        scene, traffic = simulator.scene, simulator.traffic
        assert traffic is not None
        if not scene.axes:
            raise InputError(
                f"the scene {scene.name} has no parameters that a search could vary: give it `axes`"
            )
        if traffic.variants > MAX_LEVELS:
            return [cls(simulator, None, scene.axes)]
        return [
            cls(simulator, n, tuple(a for a in scene.axes if a.name not in traffic.idle_axes(n)))
            for n in range(traffic.variants)
        ]

    @property
    def dimensions(self) -> int:
        return len(self.axes) + (self.variant is None)

    def test(
        self, points: Floats, numbers: Ints, seed: int, measurer: Measurer = measure
    ) -> tuple[Outcomes, dict[str, Any]]:
        """Simulate points of the unit cube, and return what a method and a run want to know."""
        scene, variants = self.simulator.scene, self.simulator.variants
        picked = np.minimum(points[:, -1] * variants, variants - 1).astype(np.int64)
        cases = Cases(
            scene.starts_at(self.axes, points[:, : len(self.axes)]),
            picked if self.variant is None else np.full(len(points), self.variant),
            stream(seed, "search case", numbers),
        )
        measured = measurer(self.simulator, cases)
        danger = -1000.0 * measured["failed"] - 100 / (1 + measured["min_gap"].clip(0))
        costs = {"danger": danger, **measured}[scene.search_cost]
        self.failures.append(points[measured["failed"]])
        outcomes = Outcomes(points, costs, measured[scene.failure_band.measure], measured["failed"])
        values = {a.name: a.value(cases.starts[:, a.index_in_start]) for a in scene.axes}
        return outcomes, measured | values | {"cost": costs}

    def fmc(self) -> float:
        """Return the failure mode coverage of the tests so far."""
        return failure_mode_coverage(np.vstack([np.empty((0, self.dimensions)), *self.failures]))


@dataclass(frozen=True)
class BoxSearch:
    """A finished search.

    Attributes:
        levels: The boxes.
        tests: Rows of `cases.parquet`, with each test's `batch`, `cost`, `spent` and axes.
        surrogate: What the model expected on the plane of the first two axes, at some batches.
    """

    levels: list[Level]
    tests: pl.DataFrame
    surrogate: pl.DataFrame | None


def allocate(count: int, failure_rates: Floats) -> Ints:
    """Share a batch among the levels by Eq. 11, with the largest remainders rounded up."""
    weights = np.exp(GREED * failure_rates)
    exact = count * weights / weights.sum()
    whole: Ints = exact.astype(np.int64)
    whole[np.argsort(whole - exact, kind="stable")[: count - whole.sum()]] += 1
    return whole


def search_box(
    simulator: Simulator,
    method: type[Method],
    budget: int,
    seed: int,
    advance: Advance | None = None,
    measurer: Measurer = measure,
) -> BoxSearch:
    """Spend `budget`, in the scene's unit, with one copy of `method` for each level."""
    levels, band = Level.all_of(simulator), simulator.scene.failure_band
    keys = stream(seed, "search", np.arange(len(levels)))
    methods = [
        method(level.dimensions, band, np.random.default_rng(key))
        for level, key in zip(levels, keys, strict=True)
    ]
    parts, grids, rates = [], [], np.zeros(len(levels))
    scene, done, batch, spent = simulator.scene, 0, 0, 0.0
    by_seconds = scene.budget_unit == "seconds"
    dearest = scene.max_steps * scene.dt if by_seconds else 1
    if budget < dearest:
        raise InputError(f"budget must be at least {dearest:g} seconds, the length of one test")
    while affordable := int((budget - spent) / dearest + 1e-9):
        before = spent
        if method.shares:
            counts = allocate(min(method.batch * min(len(levels), 2), affordable), rates)
        else:
            counts = (np.arange(len(levels)) == batch % len(levels)) * min(method.batch, affordable)
        batch += 1
        for n in np.flatnonzero(counts):
            points = methods[n].ask(counts[n], before / budget)
            outcomes, measured = levels[n].test(
                points, done + np.arange(len(points)), seed, measurer
            )
            methods[n].tell(outcomes)
            prices = measured["steps"] * scene.dt if by_seconds else np.ones(len(points))
            paid = spent + prices.cumsum()
            parts.append(measured | {"batch": np.full(len(points), batch), "spent": paid})
            rates[n], done, spent = outcomes.failed.mean(), done + len(points), paid[-1]
        if any(before < share * budget <= spent for share in _SNAPSHOTS):
            grids += _surrogates(levels, methods, batch)
        if advance is not None:
            advance(int(spent) - int(before))
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return BoxSearch(
        levels, case_rows(columns, np.arange(done)), pl.concat(grids) if grids else None
    )


def _surrogates(levels: list[Level], methods: list[Method], batch: int) -> list[pl.DataFrame]:
    grids = []
    for number, (level, method) in enumerate(zip(levels, methods, strict=True)):
        points = np.full((_GRID**2, level.dimensions), 0.5)
        points[:, :2] = np.indices((_GRID, _GRID)).reshape(2, -1).T / (_GRID - 1)
        if (expected := method.surrogate(points)) is not None:
            x, y = (axis.value(points[:, n]) for n, axis in enumerate(level.axes[:2]))
            grids.append(
                pl.DataFrame({"level": number, "batch": batch, "x": x, "y": y, "value": expected})
            )
    return grids
