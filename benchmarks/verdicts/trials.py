"""The trials of the verdicts' benchmark. Each returns counts, as plain data."""

from collections import Counter
from dataclasses import replace

import numpy as np

from closecall.agents.making import make_safe_driver, make_simulator
from closecall.agents.reference.simple import BrakeInLane
from closecall.benchmarks.verdicts.audit import off_road, overlaps
from closecall.envs.core.cases import Cases
from closecall.envs.core.simulator import Simulator
from closecall.envs.core.state import State, Status
from closecall.envs.jit.arrays import Ints
from closecall.envs.jit.rng import stream
from closecall.evaluation.storage.answers import EGOS_FAULT
from closecall.evaluation.storage.trajectories import Trajectory
from closecall.evaluation.verdicts.answering import answer_from_start
from closecall.evaluation.verdicts.counterfactual import Judge
from closecall.evaluation.verdicts.fault import examine
from closecall.evaluation.verdicts.history import History
from closecall.evaluation.verdicts.supervision import find_takeovers

Counts = dict[str, float]
_AT_ONCE = 250  # episodes that are recorded


def simulate(simulator: Simulator, cases: int, seed: int) -> tuple[State, State]:
    keys = stream(seed, "verdicts benchmark", np.arange(cases))
    start = simulator.start(Cases.draw(simulator.scene, simulator.variants, keys))
    return start, simulator.run(start)


def _failed(final: State, most: int) -> Ints:
    return np.flatnonzero(final.vehicles["failed"][:, 0])[:most]


def _audit(simulator: Simulator, paths: list[Trajectory], what: str) -> Counts:
    """Count the episodes, and those in which the ego overlaps a body or is off the road."""
    if not paths:
        return {}
    vehicles = np.concatenate([path.vehicles for path in paths])
    firsts = np.cumsum([0, *(len(path.vehicles) for path in paths[:-1])])
    wrong = {"overlap": overlaps(vehicles), "off_road": off_road(simulator.scene, vehicles[:, 0])}
    return {
        what: len(paths),
        **{k: int(np.logical_or.reduceat(v, firsts).sum()) for k, v in wrong.items()},
    }


def judged(
    scene: str, planner: str | None, traffic: str, cases: int, most: int, seed: int
) -> Counts:
    """Judge up to `most` of a planner's failures, with rewinds of 2 s and 0.1 s either side."""
    simulator = make_simulator(scene, planner, traffic)
    start, final = simulate(simulator, cases, seed)
    rows, judge = _failed(final, most), Judge(simulator, make_safe_driver(simulator.scene))
    failures = start.take(rows), final.steps[rows]
    verdicts = answer_from_start(replace(judge, hindsight=2), *failures)
    moved = [
        answer_from_start(replace(judge, rewind=judge.rewind + change), *failures)
        for change in (-0.1, 0.1)
    ]
    flips = [
        sum(a.avoidable != b.avoidable for a, b in zip(verdicts, each, strict=True))
        for each in moved
    ]
    escapes = {id(path): path for v in verdicts for path in (v.escape, v.answers_escape) if path}
    return {
        "tests": cases,
        "crashes": int(final.vehicles["failed"][:, 0].sum()),
        "judged": len(verdicts),
        "safety_driver": sum(v.answer == "safety_driver" for v in verdicts),
        "avoidable": sum(v.avoidable for v in verdicts),
        "at_fault": sum(v.at_fault in EGOS_FAULT for v in verdicts),
        "caught": sum(v.avoidable or v.at_fault in EGOS_FAULT for v in verdicts),
        "sooner": flips[1],
        "later": flips[0],
        **_audit(simulator, list(escapes.values()), "escapes"),
    }


def standing(scene: str, traffic: str, cases: int, most: int, seed: int) -> Counts:
    """Let the ego stop in its lane, and count whose fault it is when it is hit there."""
    simulator = make_simulator(scene, BrakeInLane, traffic)
    start, final = simulate(simulator, cases, seed)
    egos = final.vehicles[:, 0]
    rows = np.flatnonzero((egos["status"] == Status.COLLISION) & (np.abs(egos["speed"]) < 0.05))[
        :most
    ]
    if not len(rows):
        return {}
    history, _ = History.record(simulator, start.take(rows))
    findings = [examine(simulator.scene, history.trajectory(row)) for row in range(len(rows))]
    return {"hit": len(rows), "others": sum(each.at_fault == "other" for each in findings)}


def supervised(scene: str, traffic: str, cases: int, seed: int) -> Counts:
    """Let the safety driver ride along in the default planner's passes."""
    simulator = make_simulator(scene, None, traffic)
    judge, total = Judge(simulator, make_safe_driver(simulator.scene)), Counter[str]()
    start, final = simulate(simulator, cases, seed)
    passes = np.flatnonzero(~final.vehicles["failed"][:, 0])
    for first in range(0, len(passes), _AT_ONCE):
        history, _ = History.record(simulator, start.take(passes[first : first + _AT_ONCE]))
        takeovers = find_takeovers(judge.safety_driver, judge.rerun, history)
        added = ~judge.escaped(takeovers.simulator.run(takeovers.state))
        total.update(takeovers=len(takeovers.rows), added=int(added.sum()))
        total.update(
            _audit(simulator, list(map(history.trajectory, range(len(history)))), "passes")
        )
    return dict(total)
