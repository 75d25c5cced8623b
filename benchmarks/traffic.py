"""How well the trained traffic finds the weak spots of planners that it never met."""

from collections import Counter
from collections.abc import Collection, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from closecall.agents.catalog import entry_of
from closecall.agents.making import make_scene, make_traffic
from closecall.benchmarks.roads import map_files
from closecall.benchmarks.trials import Results, run_benchmark, run_trials
from closecall.envs.core.cases import Cases
from closecall.envs.core.simulator import Simulator
from closecall.envs.core.state import Status
from closecall.envs.errors import InputError, check_number, check_seed
from closecall.evaluation.execution.journal import Journal
from closecall.evaluation.execution.setup import Setup
from closecall.evaluation.metrics.diversity import Behaviours
from closecall.evaluation.table import Table, counts
from closecall.evaluation.verdicts.counting import TESTS, Crashes
from closecall.recipes.adversary.sparring import PAYS, reasons_of

SCENES = ("crossing", "right-turn", "junction", "roundabout", "motorway", "lane-graph")
PLANNERS = (None, "ppo", "fsm")  # rules, a trained network, and a regulation's model
_TESTS = {"diverse": 10_000, "adversary": 2_000, "baseline": 6_000}
_AT_ONCE, _SCENARIOS, _MAP_TESTS = 2_000, 100, 100
_MOST_JUDGED = 100  # crashes of each part, from which the share that counts is taken
_COMMON = 0.05  # of the failures, from which on a mode is named


class Found(NamedTuple):
    """A planner's failures among one traffic. Modes and reasons are those of a sample."""

    planner: str
    tests: int
    ticks: int
    variants: list[int]
    modes: list[str]
    reasons: list[str | None]  # why each counts, if it does

    def share(self, reasons: Collection[str] = tuple(TESTS)) -> float:
        """Return the share of the failures that count, or that do for one of some reasons."""
        return sum(why in reasons for why in self.reasons) / max(len(self.reasons), 1)

    @property
    def rate(self) -> float:
        """Failures that count, for each million ticks of simulation."""
        return 1e6 * len(self.variants) * self.share() / self.ticks


def measure_traffic(
    scenes: Sequence[str] = (),
    planners: Sequence[str] = (),
    maps: Path | None = None,
    *,
    only: str | None = None,
    scale: float = 1.0,
    seed: int = 0,
    out: Path | None = None,
    resume: bool = False,
    ray: str | None = None,
    progress: bool = False,
) -> list[Table]:
    """Return tables on `diverse` and on `adversary`, for each of the scenes that has them."""
    scale, seed = check_number("scale", scale, 0.001, 1_000), check_seed(seed)
    names, drivers = list(scenes or SCENES), list(planners or PLANNERS)
    files = [] if maps is None else [str(file.resolve()) for file in map_files(maps)]
    parts = []
    for traffic, tables in (("diverse", _diverse), ("adversary", _adversary)):
        own = [name for name in names if traffic in _traffic_of(name) and only in (None, traffic)]
        parts += [partial(tables, own, drivers, scale, seed)] * bool(own)
    if not parts:
        raise InputError(
            f"none of {', '.join(names)} has the traffic {only or 'diverse or adversary'}"
        )
    parts += [partial(_unseen_maps, files, seed)] * bool(files)
    plan = {"scenes": names, "planners": drivers, "maps": files, "only": only}
    return run_benchmark(
        parts, plan | {"scale": scale, "seed": seed}, out, resume, ray, progress, False
    )


def _traffic_of(scene: str) -> list[str]:
    entry = entry_of(make_scene(scene))
    return list(entry.traffic) if entry else []


def _drive(scene: str, planner: str | None, traffic: str, first: int, end: int, seed: int) -> Any:
    with Setup(make_scene(scene), planner, traffic) as setup:
        simulator, numbers = setup.simulator, np.arange(first, end)
        start = simulator.start(Cases.grid(setup.scene, simulator.variants, numbers, seed))
        final = simulator.run(start)
        egos, modes, reasons = final.vehicles[:, 0], [], []
        if len(failed := np.flatnonzero(egos["failed"] & (egos["status"] != Status.ERROR))):
            sample = np.random.default_rng(first).permutation(failed)[:_MOST_JUDGED]
            crashes = Crashes.record(setup.judge, start.take(sample))
            modes = [finding.mode for finding in crashes.findings]
            reasons = [] if traffic == "diverse" else reasons_of(crashes)
        name, variants = setup.description["planner"]["name"], numbers[failed] % simulator.variants
        return [name, end - first, int(final.steps.sum()), variants.tolist(), modes, reasons]


def _find(
    journal: Journal, scene: str, planner: str | None, traffic: str, tests: float, seed: int
) -> Found:
    total = max(round(tests), 1)
    each = [
        (scene, planner, traffic, n, min(n + _AT_ONCE, total), seed)
        for n in range(0, total, _AT_ONCE)
    ]
    label = f"{Path(scene).name} {traffic} {Path(planner or 'default').name}".replace(":", " ")
    names, sizes, ticks, *lists = zip(*run_trials(journal, label, _drive, each), strict=True)
    return Found(
        names[0], sum(sizes), sum(ticks), *([x for own in one for x in own] for one in lists)
    )


def _set_scores(scene: str, scenarios: int, seed: int) -> dict[str, float]:
    made = make_scene(scene)
    return Behaviours.measure(
        made, make_traffic(made, "diverse"), scenarios, seed, "benchmark"
    ).scores()


def _diverse(
    scenes: list[str], planners: list[str | None], scale: float, seed: int, journal: Journal
) -> Results:
    each = [(scene, max(round(_SCENARIOS * scale), 1), seed) for scene in scenes]
    sets = [
        [
            scene,
            *counts(own["policies"], own["scenarios"]),
            f"{own['success_rate']:.1%}",
            f"{own['least_success_rate']:.0%}",
            f"{own['d_ip']:.2f}",
        ]
        for scene, own in zip(
            scenes, run_trials(journal, "Policy sets", _set_scores, each), strict=True
        )
    ]
    rows, modes = [], []
    for scene in scenes:
        for planner in planners:
            found = _find(journal, scene, planner, "diverse", _TESTS["diverse"] * scale, seed)
            causes, failures = Counter(found.variants), len(found.variants)
            largest = f"{max(causes.values()) / failures:.0%}" if failures else ""
            common = _common(found.modes)
            rows.append(
                [
                    scene,
                    found.planner,
                    *counts(found.tests, failures, len(causes)),
                    largest,
                    str(len(common)),
                ]
            )
            modes.append([scene, found.planner, "; ".join(common)])
    columns = ["Tests", "Failures", "Policies that cause them", "Largest share", "Modes of 5%"]
    return Results(
        [
            Table(
                "diverse, driving every vehicle",
                ["Scene", "Policies", "Scenarios", "Success", "Worst policy", "D_IP (m)"],
                sets,
            ),
            Table("diverse, round a planner", ["Scene", "Planner", *columns], rows),
            Table(
                "diverse: the modes",
                ["Scene", "Planner", "Modes that hold 5% of the failures"],
                modes,
            ),
        ]
    )


def _adversary(
    scenes: list[str], planners: list[str | None], scale: float, seed: int, journal: Journal
) -> Results:
    rows, modes = [], []
    for scene in scenes:
        baseline = _traffic_of(scene)[0]
        for planner in planners:
            plain = _find(journal, scene, planner, baseline, _TESTS["baseline"] * scale, seed)
            found = _find(journal, scene, planner, "adversary", _TESTS["adversary"] * scale, seed)
            gain = f"{found.rate / plain.rate:.1f}" if plain.rate else "∞" * bool(found.rate)
            cells = [
                f"{len(found.variants) / found.tests:.1%}",
                f"{found.share():.0%}",
                f"{found.share(PAYS):.0%}",
            ]
            cells += [
                f"{found.rate:,.0f}",
                f"{plain.rate:,.1f} ({baseline}, {len(plain.variants):,} crashes)",
                gain,
            ]
            rows.append([scene, found.planner, *cells])
            kept = [mode for mode, why in zip(found.modes, found.reasons, strict=True) if why]
            modes.append([scene, found.planner, "; ".join(_common(kept))])
    columns = [
        "Crashes",
        "Of which count",
        "Fault or safety driver",
        "That count, in a million ticks",
        "Default traffic",
        "Times",
    ]
    note = "A crash counts if it was avoidable, or the ego's fault or a shared one."
    return Results(
        [
            Table("adversary", ["Scene", "Planner", *columns], rows, note),
            Table(
                "adversary: the modes",
                ["Scene", "Planner", "Modes that hold 5% of those that count"],
                modes,
            ),
        ]
    )


def _common(modes: list[str]) -> list[str]:
    shares = ((mode, count / len(modes)) for mode, count in Counter(modes).most_common())
    return [f"{mode} {share:.0%}" for mode, share in shares if share >= _COMMON]


def _drive_map(file: str, seed: int) -> list[float]:
    scene = make_scene(file)
    traffic = make_traffic(scene, "diverse")
    simulator = Simulator(scene, traffic, traffic)
    cases = Cases.grid(scene, traffic.variants, np.arange(_MAP_TESTS), seed)
    cases = Cases.draw(scene, traffic.variants, cases.keys)  # a start of its own for each
    cars = simulator.run(simulator.start(cases)).vehicles
    return [
        float((cars["status"][:, 0] == Status.GOAL).mean()),
        float(cars["failed"].any(axis=1).mean()),
    ]


def _unseen_maps(files: list[str], seed: int, journal: Journal) -> Results:
    arrive, crash = np.array(run_trials(journal, "Maps", _drive_map, [(f, seed) for f in files])).T
    worst = ", ".join(
        f"{Path(files[n]).name} {arrive[n]:.0%}" for n in arrive.argsort(kind="stable")[:3]
    )
    row = [
        *counts(len(files), len(files) * _MAP_TESTS),
        f"{arrive.mean():.1%}",
        f"{crash.mean():.1%}",
        str((arrive >= 0.9).sum()),
        worst,
    ]
    columns = [
        "Maps",
        "Tests",
        "The ego's seat arrives",
        "Anybody crashes",
        "Maps with 90% arriving",
        "The worst",
    ]
    return Results([Table("diverse, driving every vehicle of other maps", columns, [row])])
