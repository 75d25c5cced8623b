"""How well the traffic and the planner drive on maps, and how true recorded traffic stays."""

import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from closecall.agents.making import make_planner, make_scene, make_simulator
from closecall.benchmarks.trials import Results, run_benchmark, run_trials
from closecall.envs.core.cases import Cases
from closecall.envs.core.scene import Scene
from closecall.envs.core.simulator import Simulator
from closecall.envs.core.state import State, Status
from closecall.envs.core.world import PEDESTRIAN
from closecall.envs.errors import InputError, check_integer, check_seed
from closecall.envs.jit.arrays import Floats
from closecall.envs.scenes.road_map import MapScene
from closecall.envs.scenes.road_map.starts.starting import START_SIZE, TRIP
from closecall.evaluation.execution.journal import Journal
from closecall.evaluation.table import Table

_BUILT_IN = {
    "junction": ("junction", {}),
    "junction, with signals": ("junction", {"signals": True}),
    "roundabout": ("roundabout", {}),
    "motorway": ("motorway", {}),
}
_SUFFIXES = (".xml", ".xodr", ".osm")
_BATCH = 500  # tests at a time
_WATCHED, _LOCKED = 200.0, 90.0  # s for which all traffic drives on, and that one may stand
_STRAY_SECONDS = 5.0
_MOST_CRASHES, _FEWEST_ARRIVALS = 0.01, 0.9  # for an imported map to count as driven well


class Tally(NamedTuple):
    """Counts of tests. Lock-ups are looked for in `watched` of them."""

    tests: int
    arrived: int
    failed: int
    others_crashed: int
    watched: int
    locked: int

    def cells(self) -> list[str]:
        shares = (f"{n / self.tests:.2%}" for n in (self.arrived, self.failed, self.others_crashed))
        return [f"{self.tests:,}", *shares, f"{self.locked} of {self.watched:,}"]


_COLUMNS = ["Tests", "Arrives", "Fails", "Others crash", "Lock-ups"]


def measure_roads(
    maps: Path | None = None,
    *,
    tests: int = 6_000,
    seed: int = 0,
    out: Path | None = None,
    resume: bool = False,
    ray: str | None = None,
    progress: bool = False,
) -> list[Table]:
    """Return tables on the built-in roads, and on the maps in a folder with fewer tests."""
    tests, seed = check_integer("tests", tests, 1, 10_000_000), check_seed(seed)
    files = [] if maps is None else [str(file.resolve()) for file in map_files(maps)]
    plan = {"maps": files, "tests": tests, "seed": seed}
    part = partial(_results, files, tests, seed)
    return run_benchmark([part], plan, out, resume, ray, progress, processes=tests >= 1_000)


def _drive_road(label: str, tests: int, seed: int) -> list[int]:
    name, options = _BUILT_IN[label]
    return list(tally(make_scene(name, **options), tests, seed))


def _drive_map(file: str, tests: int, seed: int) -> list[Any]:
    """Return a map's name, its seconds to load, its tally and its replay, all as plain data."""
    make_scene("junction").reset(np.zeros((0, START_SIZE)))  # loads the libraries and the kernel
    began = time.process_time()
    scene = MapScene.from_options({"file": file})
    scene.reset(np.zeros((0, START_SIZE)))
    seconds = time.process_time() - began
    try:
        replayed = list(replay_each(replace(scene, ego="any")))
    except InputError:  # no vehicle was recorded on it
        replayed = None
    return [scene.road_map.name, seconds, list(tally(scene, tests, seed)), replayed]


def _results(files: list[str], tests: int, seed: int, journal: Journal) -> Results:
    roads = run_trials(
        journal, "Built-in roads", _drive_road, [(n, tests, seed) for n in _BUILT_IN]
    )
    own = [[label, *Tally(*counts).cells()] for label, counts in zip(_BUILT_IN, roads, strict=True)]
    each = [(file, -(-tests // 20), seed) for file in files]
    maps = run_trials(journal, "Imported maps", _drive_map, each) if files else []
    imported = [(name, seconds, Tally(*counts)) for name, seconds, counts, _ in maps]
    recorded = [Replayed(*replayed) for *_, replayed in maps if replayed]
    note = (
        f"rule-based among rules. For lock-ups a tenth of the tests go on for {_WATCHED:g} s: a "
        f"vehicle that has then stood for {_LOCKED:g} s is locked."
    )
    tables = [Table("Built-in roads", ["Road", *_COLUMNS], own, note)]
    if imported:
        tables.append(_imported_table(imported))
    if recorded:
        tables.append(_recorded_table(recorded))
    return Results(tables)


def map_files(folder: Path) -> list[Path]:
    files = [one for one in folder.rglob("*") if one.name.removesuffix(".gz").endswith(_SUFFIXES)]
    if not files:
        raise InputError(f"{folder} holds no map: no file ends in {', '.join(_SUFFIXES)}")
    return sorted(files)


def _starts(simulator: Simulator, tests: int, seed: int) -> Iterator[State]:
    for first in range(0, tests, _BATCH):
        numbers = np.arange(first, min(first + _BATCH, tests))
        yield simulator.start(Cases.grid(simulator.scene, 1, numbers, seed))


def tally(scene: Scene, tests: int, seed: int) -> Tally:
    """Run the default planner among `rules` traffic, and count how the tests end."""
    simulator, counts, watched = (
        make_simulator(scene, None, "rules"),
        np.zeros(3, int),
        -(-tests // 10),
    )
    for start in _starts(simulator, tests, seed):
        cars = simulator.run(start).vehicles
        egos, others = cars[:, 0], cars[:, 1:]
        crashed = np.isin(others["status"], (Status.COLLISION, Status.WALL))
        among_them = (crashed & (others["struck"] != 0)).any(axis=1)
        counts += [(egos["status"] == Status.GOAL).sum(), egos["failed"].sum(), among_them.sum()]
    longer, locked = (
        make_simulator(replace(scene, max_steps=round(_WATCHED / scene.dt)), None, "rules"),
        0,
    )
    for start in _starts(longer, watched, seed):
        cars = longer.run(start, everyone=True).vehicles
        stuck = (cars["status"] == Status.TIMEOUT) & (cars["kind"] < PEDESTRIAN)
        locked += (stuck & (cars["waited"] > _LOCKED)).any(axis=1).sum()
    return Tally(tests, int(counts[0]), int(counts[1]), int(counts[2]), watched, int(locked))


def _imported_table(results: list[tuple[str, float, Tally]]) -> Table:
    def good(one: Tally) -> bool:
        crashes, arrivals = one.others_crashed / one.tests, one.arrived / one.tests
        return crashes < _MOST_CRASHES and arrivals >= _FEWEST_ARRIVALS

    rows = [[name, f"{seconds:.2f}", *counts.cells()] for name, seconds, counts in results]
    tallies = [counts for *_, counts in results]
    slowest = max(seconds for _, seconds, _ in results)
    rows.append(["All", f"{slowest:.2f} at most", *Tally(*np.sum(tallies, axis=0)).cells()])
    note = (
        f"On {sum(map(good, tallies))} of {len(tallies)} maps others crash in under "
        f"{_MOST_CRASHES:.0%} of the tests and the planner arrives in {_FEWEST_ARRIVALS:.0%} or "
        "more. Loading is CPU time from the file to the first start."
    )
    return Table("Imported maps", ["Map", "Loads (s)", *_COLUMNS], rows, note)


class Replayed(NamedTuple):
    """What came of taking the place of each vehicle in a recording, and the strays in metres."""

    name: str
    vehicles: int
    crashes: int
    walls: int
    off_track: float
    strays: list[float]
    coasting_strays: list[float]


def replay_each(scene: MapScene) -> Replayed:
    """Let the ego drive each recorded vehicle's own track, and then let `rules` drive for it."""
    roles, poses = scene.reenactment.roles, scene.stage.poses
    starts = np.full((len(roles), scene.start_size), 0.5)
    starts[:, TRIP] = (np.arange(len(roles)) + 0.5) / len(roles)
    cases = replace(Cases.grid(scene, 1, np.arange(len(roles)), 0), starts=starts)
    simulator = make_simulator(scene, "own-track", "recorded")
    start = simulator.start(cases)
    start.vehicles["goal_s"][:, 0] = np.inf  # so that it drives to the end of its track
    first, last = (start.vehicles[name][:, 0].copy() for name in ("enters", "last_pose"))

    def off_track(state: State) -> Floats:
        pose, egos = poses[first + state.steps], state.vehicles[:, 0]
        return np.asarray(np.hypot(egos["x"] - pose["x"], egos["y"] - pose["y"]))

    final = simulator.run(start, until=last - first)
    ends, furthest = final.vehicles["status"][:, 0], float(off_track(final).max())
    crashes, walls = (int((ends == end).sum()) for end in (Status.COLLISION, Status.WALL))

    ticks = round(_STRAY_SECONDS / scene.dt)
    simulator, start = simulator.hand_over(start, make_planner(scene, "rules"))
    final = simulator.run(start, until=np.minimum(last - first, ticks))
    whole, egos, pose = (
        final.steps == ticks,
        start.vehicles[:, 0],
        poses[np.minimum(first + ticks, last)],
    )
    x, y = (
        egos[at] + egos["speed"] * egos[way] * _STRAY_SECONDS
        for at, way in (("x", "cos"), ("y", "sin"))
    )
    coasting = np.hypot(x - pose["x"], y - pose["y"])
    name = scene.road_map.name
    return Replayed(
        name,
        len(roles),
        crashes,
        walls,
        furthest,
        off_track(final)[whole].tolist(),
        coasting[whole].tolist(),
    )


def _recorded_table(results: list[Replayed]) -> Table:
    def row(name: str, some: list[Replayed]) -> list[str]:
        ours = np.concatenate([one.strays for one in some])
        coasting = np.concatenate([one.coasting_strays for one in some])
        strays = [f"{np.median(m):.1f}, {m.mean():.1f}" if len(m) else "" for m in (ours, coasting)]
        counts = np.sum([(one.vehicles, one.crashes, one.walls) for one in some], axis=0)
        furthest = max(one.off_track for one in some)
        return [name, *map(str, counts), f"{furthest:.2f}", str(len(ours)), *strays]

    # CommonRoad's ids begin with the country and the place.
    places = dict.fromkeys(one.name.partition("-")[0] for one in results)
    rows = [row(at, [one for one in results if one.name.partition("-")[0] == at]) for at in places]
    columns = [
        "Recordings",
        "Vehicles",
        "Crashes",
        "Leave the map",
        "Ends off by (m)",
        f"Last {_STRAY_SECONDS:g} s",
    ]
    note = (
        "The ego takes each vehicle's place, and drives its track with the pedal and the wheel. "
        f"The last two columns are how far from the track it is after {_STRAY_SECONDS:g} s, as "
        "median and mean in metres, if `rules` drives, and at a constant velocity."
    )
    return Table("Recorded traffic", [*columns, "rules", "Constant velocity"], rows, note)
