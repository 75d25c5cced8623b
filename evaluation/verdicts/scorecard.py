"""A planner's outcomes on fixed cases, in the terms in which planners are compared."""

from typing import Any

import numpy as np

from closecall.envs.core.cases import Cases
from closecall.envs.jit.arrays import Records
from closecall.evaluation.metrics.episode import measure_episodes
from closecall.evaluation.verdicts.counterfactual import Judge

GOAL, STOPPED, UNAVOIDABLE, AVOIDABLE, ERROR = "g", "-", "u", "A", "E"
LETTERS = GOAL + STOPPED + UNAVOIDABLE + AVOIDABLE + ERROR


def drive_cases(judge: Judge, cases: Cases) -> dict[str, Any]:
    """Return a letter for each case's outcome, and the sums of time to the goal and discomfort.

    A crash is avoidable here if greedy-safe or braking escapes from the rewind. That is the quick
    test of the first suite and of the recipes.
    """
    simulator = judge.simulator
    start = simulator.start(cases)
    episodes = measure_episodes(simulator, start)
    letters = letters_of(episodes)
    crashed = np.flatnonzero(letters == UNAVOIDABLE)
    rewound = judge.rewound(start.take(crashed), episodes["steps"][crashed])
    safe = judge.escapes_with(judge.safe, rewound) | judge.escapes_with(judge.brake, rewound)
    letters[crashed[safe]] = AVOIDABLE
    return scorecard(letters, episodes)


def letters_of(episodes: Records) -> Records:
    """Return the outcome of each episode, before any crash is judged."""
    ends = [episodes["error"], episodes["failed"], episodes["goal"]]
    return np.select(ends, [ERROR, UNAVOIDABLE, GOAL], STOPPED)


def scorecard(letters: Records, episodes: Records) -> dict[str, Any]:
    """Return what `drive_cases` does, given the outcomes."""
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
