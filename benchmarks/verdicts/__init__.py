"""Test the verdicts: on reckless planners, on a standing ego, and on careful driving."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from closecall.agents.catalog import traffic_names
from closecall.agents.making import make_scene
from closecall.agents.reference.simple import RECKLESS
from closecall.benchmarks.trials import Results, run_benchmark, run_trials
from closecall.benchmarks.verdicts import trials
from closecall.envs.errors import check_integer, check_number
from closecall.evaluation.execution.journal import Journal
from closecall.evaluation.table import Table, counts

__all__ = ["SCENES", "measure_verdicts"]

SCENES = (
    "crossing",
    "right-turn",
    "merge",
    "straight-road",
    "convoy",
    "lane-graph",
    "junction",
    "roundabout",
    "motorway",
)
_SIDEWAYS = ("weaver", "barger")  # which are nothing new where the ego cannot steer


def measure_verdicts(
    scenes: Sequence[str] = (),
    *,
    scale: float = 1.0,
    seed: int = 0,
    out: Path | None = None,
    resume: bool = False,
    ray: str | None = None,
    progress: bool = False,
) -> list[Table]:
    """Return tables that test the answers and the findings of fault.

    Args:
        scenes: Any scenes, by name. By default, the built-in ones.
        scale: Multiplies the numbers of tests.
        seed: The root of all random numbers.
        out: A new directory for `tables.md`.
        resume: Go on with the work in that directory.
        ray: The address of a Ray cluster that shares the trials.
        progress: Show progress bars on stderr.
    """
    names = list(dict.fromkeys(scenes or SCENES))
    traffic = {name: traffic_names(make_scene(name)) for name in names}
    scale, seed = check_number("scale", scale, 0.001, 100), check_integer("seed", seed, 0, 2**63)
    plan, part = (
        {"scenes": names, "scale": scale, "seed": seed},
        partial(_results, traffic, scale, seed),
    )
    return run_benchmark([part], plan, out, resume, ray, progress, processes=scale >= 0.1)


def _results(
    traffic: dict[str, tuple[str, str]], scale: float, seed: int, journal: Journal
) -> Results:
    def run(label: str, trial: Callable[..., Any], keys: list[Any], *sizes: int) -> dict[Any, Any]:
        scaled = [max(2, round(size * scale)) for size in sizes]
        done = run_trials(journal, label, trial, [(*key, *scaled, seed) for key in keys])
        return dict(zip(keys, done, strict=True))

    pairs = [(scene, name) for scene, both in traffic.items() for name in dict.fromkeys(both)]
    planners = [
        (s, p, t) for s, t in pairs for p in RECKLESS if make_scene(s).steers or p not in _SIDEWAYS
    ]
    reckless = run("Reckless planners", trials.judged, planners, 500, 100)
    hardest = [(scene, None, both[1]) for scene, both in traffic.items()]
    default = run("Default planners", trials.judged, hardest, 5_000, 200)
    standing = run("A standing ego", trials.standing, pairs, 1_000, 300)
    ordinary = [(scene, both[0]) for scene, both in traffic.items()]
    passes = run("The safety driver", trials.supervised, ordinary, 3_000)

    def total(*groups: dict[Any, Any], key: tuple[str, ...]) -> Counter[str]:
        own = (each for group in groups for k, each in group.items() if k[: len(key)] == key)
        return _sum(own)

    by_planner = {
        key: total(reckless, key=key)
        for key in sorted(
            {k[:2] for k in reckless}, key=lambda k: (list(traffic).index(k[0]), k[1])
        )
    }
    return Results(
        [
            _reckless_table(by_planner),
            _scene_table(
                {
                    scene: total(reckless, default, standing, passes, key=(scene,))
                    for scene in traffic
                }
            ),
            _default_table({scene: total(default, key=(scene,)) for scene in traffic}),
        ]
    )


def _sum(parts: Iterable[dict[str, Any]]) -> Counter[str]:
    total = Counter[str]()
    for part in parts:
        total.update(part)
    return total


def _share(part: float, whole: float, digits: int = 1) -> str:
    return f"{part / whole:.{digits}%}" if whole else ""


def _reckless_table(results: dict[tuple[str, str], Counter[str]]) -> Table:
    rows = [
        [
            *key,
            *counts(own["crashes"], own["judged"]),
            *(
                _share(own[name], own["judged"])
                for name in ("safety_driver", "avoidable", "at_fault", "caught")
            ),
            "fails" if own["caught"] else "no crash" if not own["crashes"] else "passes",
        ]
        for key, own in (results | {("all", ""): _sum(results.values())}).items()
    ]
    columns = [
        "Scene",
        "Planner",
        "Crashes",
        "Judged",
        "Safety driver",
        "Avoidable",
        "Ego's fault",
        "Either",
        "Gate",
    ]
    tests = next(iter(results.values()))["tests"]
    return Table(
        "Reckless planners",
        columns,
        rows,
        f"{tests:,} tests each, half in ordinary and half in adversarial traffic.",
    )


def _scene_table(results: dict[str, Counter[str]]) -> Table:
    rows = [
        [
            scene,
            *counts(own["passes"]),
            _share(own["takeovers"], own["passes"]),
            f"{own['added']:,} ({_share(own['added'], own['passes'], 2)})",
            f"{own['others']:,} of {own['hit']:,}",
            _share(max(own["sooner"], own["later"]), own["judged"]),
            *counts(own["escapes"], own["overlap"], own["off_road"]),
        ]
        for scene, own in results.items()
    ]
    columns = [
        "Scene",
        "Passes",
        "Takeovers",
        "Crashes added",
        "Standing: other's fault",
        "Changed by the rewind",
        "Escapes",
        "Overlap",
        "Off the road",
    ]
    note = (
        "Passes are the default planner's in ordinary traffic. The rewind moves by 0.1 s, the "
        "worse way, for all judged failures. The last two count passes and escapes that a plain "
        "polygon check rejects."
    )
    return Table(
        "The safety driver, a standing ego, the rewind, and the poses", columns, rows, note
    )


def _default_table(results: dict[str, Counter[str]]) -> Table:
    rows = [
        [
            scene,
            *counts(
                own["tests"],
                own["crashes"],
                own["judged"],
                own["safety_driver"],
                own["avoidable"],
                own["at_fault"],
            ),
            *counts(max(own["sooner"], own["later"])),
        ]
        for scene, own in results.items()
    ]
    columns = [
        "Scene",
        "Tests",
        "Crashes",
        "Judged",
        "Safety driver",
        "Avoidable",
        "Ego's fault",
        "Changed by the rewind",
    ]
    return Table("Default planners in adversarial traffic", columns, rows)
