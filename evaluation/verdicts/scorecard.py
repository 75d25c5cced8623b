"""A planner's outcomes on fixed cases, in the terms in which planners are compared."""

from typing import Any

import numpy as np

from closecall.envs.core.cases import Cases
from closecall.evaluation.metrics.episode import measure_episodes
from closecall.evaluation.verdicts.answering import answer_from_start
from closecall.evaluation.verdicts.counterfactual import Judge

GOAL, STOPPED, UNAVOIDABLE, AVOIDABLE, ERROR = "g", "-", "u", "A", "E"
LETTERS = GOAL + STOPPED + UNAVOIDABLE + AVOIDABLE + ERROR


def drive_cases(judge: Judge, cases: Cases, answered: bool = False) -> dict[str, Any]:
    """Return a letter for each case's outcome, and the sums of time to the goal and discomfort.

    If `answered`, a crash is avoidable as in a run. Otherwise it is so if greedy-safe or braking
    escapes from the rewind, which is the quicker test that the first suite and the recipes use.
    """
    simulator = judge.simulator
    start = simulator.start(cases)
    episodes = measure_episodes(simulator, start)
    letters = np.select(
        [episodes["error"], episodes["failed"], episodes["goal"]],
        [ERROR, UNAVOIDABLE, GOAL],
        STOPPED,
    )
    crashed = np.flatnonzero(letters == UNAVOIDABLE)
    failures, failed_at = start.take(crashed), episodes["steps"][crashed]
    if answered:
        safe = np.array(
            [each.avoidable for each in answer_from_start(judge, failures, failed_at)], bool
        )
    else:
        rewound = judge.rewound(failures, failed_at)
        safe = judge.escapes_with(judge.safe, rewound) | judge.escapes_with(judge.brake, rewound)
    letters[crashed[safe]] = AVOIDABLE
    return {
        "outcomes": "".join(letters),
        "goal_seconds": float(episodes["seconds"][episodes["goal"]].sum()),
        "discomfort": float(episodes["discomfort"].sum()),
    }


def tally(outcomes: str) -> dict[str, int]:
    """Count outcomes. A planner's error counts as an avoidable crash."""
    avoidable = outcomes.count(AVOIDABLE) + outcomes.count(ERROR)
    return {
        "avoidable": avoidable,
        "crashes": avoidable + outcomes.count(UNAVOIDABLE),
        "goals": outcomes.count(GOAL),
    }
