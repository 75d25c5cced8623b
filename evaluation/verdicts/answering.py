"""Give each failure its one answer, and say whose fault it was."""

from dataclasses import replace

import numpy as np

from closecall.envs.core.simulator import Simulator
from closecall.envs.core.state import State, Status
from closecall.envs.jit.arrays import Ints
from closecall.evaluation.storage.answers import Answer
from closecall.evaluation.storage.trajectories import Trajectory, record_to_end
from closecall.evaluation.verdicts.counterfactual import Judge, Verdict
from closecall.evaluation.verdicts.fault import examine
from closecall.evaluation.verdicts.history import History
from closecall.evaluation.verdicts.supervision import find_takeovers

_CRAWLING = 0.5  # m/s
_ANSWERS: dict[str | None, Answer] = {
    "safety_driver": "safety_driver",
    **dict.fromkeys(("parameters", "safe_policy", "braking", "braking_in_lane"), "with_warning"),
    "hindsight": "with_hindsight",
    None: "none_found",
}


def answer_from_start(judge: Judge, start: State, failed_at: Ints) -> list[Verdict]:
    """Return the whole verdict on worlds that are known to fail at some steps."""
    marks = (failed_at - judge.rewind_steps).clip(0)
    return (
        answer_failures(judge, *History.record(judge.simulator, start, marks)) if len(start) else []
    )


def answer_failures(judge: Judge, history: History, rewound: State) -> list[Verdict]:
    """Return the whole verdict on each failed episode, given its state at the rewind."""
    verdicts = judge.judge(rewound, history.lasts)
    braked = _braking_escapes(judge, rewound, verdicts)
    rest = [n for n, each in enumerate(verdicts) if each.kind == "unavoidable" and n not in braked]
    rest = rest if judge.simulator.scene.steers else []
    steered = _escapes(judge, *judge.rerun.hand_over(rewound.take(rest), judge.brake_in_lane))
    in_lane = {rest[place]: path for place, path in steered.items()}

    takeovers = find_takeovers(judge.safety_driver, judge.rerun, history)
    reasons = dict(zip(takeovers.rows.tolist(), takeovers.reasons, strict=True))
    saved = _escapes(judge, takeovers.simulator, takeovers.state)
    saved = {int(takeovers.rows[place]): path for place, path in saved.items()}

    has_goal = judge.simulator.scene.has_goal  # without one, to stop is as good as to go on
    for row, verdict in enumerate(verdicts):
        ways = {
            "safety_driver": saved.get(row),
            "parameters": verdict.escape if verdict.kind == "planner_specific" else None,
            "braking": braked.get(row),
            "safe_policy": verdict.escape if verdict.kind == "generic" else None,
            "braking_in_lane": in_lane.get(row),
            "hindsight": verdict.escape,
        }
        way = next((name for name, path in ways.items() if path), None)
        escape = ways[way] if way else None
        verdicts[row] = replace(
            verdict,
            answer=_ANSWERS[way] if way or judge.hindsight else None,
            escaped_by=way,
            standoff=bool(has_goal and escape and _is_standoff(escape, judge.simulator.ego)),
            answers_escape=escape,
            takeover_reason=reasons.get(row),
            braking_escapes=row in braked or row in in_lane,
            **vars(examine(judge.simulator.scene, history.trajectory(row), judge.simulator.ego)),
        )
    return verdicts


def _braking_escapes(
    judge: Judge, rewound: State, verdicts: list[Verdict]
) -> dict[int, Trajectory]:
    """Return the escapes by plain braking. Where that is the safe policy, most are known."""
    known = {n: each for n, each in enumerate(verdicts) if each.kind != "planner_specific"}
    known = known if type(judge.safe) is type(judge.brake) else {}
    rest = [row for row in range(len(verdicts)) if row not in known]
    found = _escapes(judge, *judge.rerun.hand_over(rewound.take(rest), judge.brake))
    paths = {n: each.escape for n, each in known.items() if each.kind == "generic" and each.escape}
    return paths | {rest[place]: path for place, path in found.items()}


def _escapes(judge: Judge, simulator: Simulator, state: State) -> dict[int, Trajectory]:
    """Run worlds to their end, and return by row the trajectories of those that escape."""
    paths, final = record_to_end(simulator, state)
    return {row: paths[row] for row in np.flatnonzero(judge.escaped(final)).tolist()}


def _is_standoff(path: Trajectory, seat: int) -> bool:
    ego = path.vehicles[-1, seat]
    return bool(ego["status"] != Status.GOAL and abs(ego["speed"]) < _CRAWLING)
