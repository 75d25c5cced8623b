"""Suite 2: random and mined cases of the physical scenes, the maps and the standard tests."""

import hashlib
import json
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from closecall.agents.making import make_safe_driver, make_scene, make_traffic
from closecall.benchmarks.board.clips import clip_of, typical_failure
from closecall.benchmarks.board.definition import TRACKS, Suite, track_of
from closecall.benchmarks.board.mining import Case, Pool, Track, mine
from closecall.benchmarks.board.scoring import crashes_of, marks_of
from closecall.envs.core.scene import Scene
from closecall.evaluation.execution.journal import Journal
from closecall.evaluation.execution.setup import Setup
from closecall.evaluation.metrics.conduct import measure_conduct
from closecall.evaluation.storage.files import read_json
from closecall.evaluation.verdicts.scorecard import AVOIDABLE, UNAVOIDABLE, letters_of, scorecard

PUBLIC_SEED, PUBLIC_CASES = 0, Path(__file__).with_name("suite-2.json")
CASES_FORMAT = 1
CARELESS = *(("constant-speed", {"share": s}) for s in (1.0, 0.8, 0.6, 0.4)), ("tailgater", {})
REFERENCE = ("careful-human", "fsm", "rss")


class Member(NamedTuple):
    """A scene of the suite, with the traffic of each track, and its careful planners."""

    key: str
    traffic: tuple[str, str]
    careful: tuple[tuple[str, ...], ...]
    options: dict[str, Any]
    candidates: int = 12  # for each case that is wanted


def _road(key: str, usual: str, hardest: str, planner: str, **options: Any) -> Member:
    return Member(key, (usual, hardest), ((planner, *REFERENCE),), options)


def _map(key: str) -> Member:
    """Among the adversary crashes are common, so fewer of a map's costly candidates will do."""
    return _road(key, "erring", "adversary", "rule-based")._replace(candidates=6)


def _standard(key: str, **options: Any) -> Member:
    """A standard test runs to its step limit, so that every planner has the same time.

    To stop behind the target passes it. So the planner that overtakes sets a par only where none
    of the reference drivers, who keep their lane, gets through.
    """
    careful = REFERENCE, ("rule-based",)
    return Member(key, ("scripted", "scripted"), careful, {"settle_seconds": 1e6, **options})


MEMBERS = {
    "crossing": _road("crossing-v1", "diverse", "diverse", "idm"),
    "right-turn": _road("right-turn-v1", "diverse", "diverse", "idm"),
    "merge": _road("merge-v1", "blocking", "blocking", "yielding"),
    "straight-road": _road("straight-road-v1", "cut-ins", "cut-ins", "evasive"),
    "convoy": _road("convoy-v1", "cut-ins", "cut-ins", "evasive"),
    "lane-graph": _road("lane-graph-v1", "human", "adversary", "cautious"),
    "junction": _map("junction-v0"),
    "junction-signals": _road("junction-v0", "erring", "erring", "rule-based", signals=True),
    "roundabout": _map("roundabout-v0"),
    "motorway": _map("motorway-v0"),
    "r157-cut-in": _standard("r157-cut-in-v0"),
    "r157-cut-out": _standard("r157-cut-out-v0", following="careful-human"),  # one gap for all
    "r157-braking": _standard("r157-braking-v0", following="careful-human"),
    "ncap": _standard("ncap-v0"),
}
# A blind, standing or reckless planner comes within 20 points of the best entry on these. They are
# scored, but have no table on the board and no part in the overall score.
OFF_THE_BOARD = ("right-turn", "merge", "r157-cut-out")
RANKED = tuple(name for name in MEMBERS if name not in OFF_THE_BOARD)


@dataclass(frozen=True)
class Suite2(Suite):
    """The public seed's cases are shipped. Those of any other are mined as they are needed."""

    seed: int = PUBLIC_SEED

    name, format_version, size = "2", 2, 250
    traffic = {name: member.traffic for name, member in MEMBERS.items()}  # noqa: RUF012

    def scene(self, name: str) -> Scene:
        return make_scene(MEMBERS[name].key, **MEMBERS[name].options)

    def tracks(self, name: str) -> list[Track]:
        scene = self.scene(name)
        return [
            Track(scene, traffic, f"suite 2 {name} {track}", self.seed, track == TRACKS[0])
            for track, traffic in zip(TRACKS, self.traffic[name], strict=True)
        ]

    def mine(self, journal: Journal, name: str, count: int) -> list[list[Case]]:
        pool = Pool(MEMBERS[name].careful, CARELESS, MEMBERS[name].candidates)
        return mine(journal, name, self.tracks(name), pool, count)

    def drive(self, journal: Journal, scene: str, pair: list[Setup], cases: int) -> dict[str, Any]:
        if self.seed == PUBLIC_SEED:
            lists = [own[:cases] for own in public_cases()[scene]]
        else:
            lists = self.mine(journal, scene, cases)
        tasks = [(cases, each) for each in zip(pair, self.tracks(scene), lists, strict=True)]
        parts = [part.data for part in journal.run(scene, _drive, tasks, 2 * cases)]
        scored: dict[str, Any] = {
            track: track_of(setup, [part]) | part["marks"]
            for track, setup, part in zip(TRACKS, pair, parts, strict=True)
        }
        worse = int(np.argmax([part["outcomes"].count(AVOIDABLE) for part in parts]))
        failure = parts[worse]["failure"]
        return scored | {
            "cases_sha256": hashlib.sha256(json.dumps(lists).encode()).hexdigest(),
            "failure": failure and {"track": TRACKS[worse], **failure},
        }

    def _content(self) -> Iterator[bytes]:
        yield json.dumps([self.seed, MEMBERS, public_cases()]).encode()
        for name, member in MEMBERS.items():
            scene = self.scene(name)
            drivers = make_safe_driver(scene), *(make_traffic(scene, t) for t in member.traffic)
            sizes = scene.dt, scene.max_steps, scene.vehicles, scene.start_size
            yield json.dumps([sizes, [[each.name, dict(each.card)] for each in drivers]]).encode()


def _drive(setup: Setup, track: Track, cases: list[Case]) -> dict[str, Any]:
    simulator = setup.simulator
    start = simulator.start(track.cases(simulator.variants, [case.number for case in cases]))
    conduct = measure_conduct(simulator, start)
    letters, failures = letters_of(conduct), {}
    for row, crashes, at in crashes_of(setup.judge, start, np.flatnonzero(letters == UNAVOIDABLE)):
        letters[row] = AVOIDABLE
        clip = clip_of(simulator.scene, crashes.history.trajectory(at))
        failures[row] = crashes.findings[at], clip
    pace, harsh = np.array([(case.pace, case.harsh) for case in cases]).T
    marks = marks_of(conduct, pace, harsh)
    return scorecard(letters, conduct) | {"marks": marks, "failure": typical_failure(failures)}


@cache
def public_cases() -> dict[str, list[list[Case]]]:
    """Return the shipped cases of each track of each scene."""
    scenes = read_json(PUBLIC_CASES, "the suite's cases", CASES_FORMAT)["scenes"]
    return {
        name: [[Case(*row) for row in own[track]] for track in TRACKS]
        for name, own in scenes.items()
    }
