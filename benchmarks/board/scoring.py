"""Suite 2's marks for one case: progress, rules and comfort, in percent. Their product scores."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from closecall.envs.core.state import State
from closecall.envs.jit.arrays import Floats, Ints, Records
from closecall.evaluation.verdicts.counterfactual import Judge
from closecall.evaluation.verdicts.counting import Crashes
from closecall.evaluation.verdicts.scorecard import AVOIDABLE, ERROR

MARKS = ("progress", "rules", "comfort")
RED_LIGHT = 0.5  # what is left of the mark after each
HARSHNESS = 0.5  # what is lost if every metre is harsh
_AT_ONCE = 128  # crashes whose every moment is held in memory


def for_rules(conduct: Records) -> Floats:
    lawful = (1 - conduct["speeding"]) * (1 - conduct["off_lane"])
    return np.asarray(RED_LIGHT ** conduct["red_lights"] * lawful)


def for_comfort(conduct: Records, needed: Floats | float = 0.0) -> Floats:
    """Harsh driving is forgiven for the share of the way for which it was `needed`."""
    return np.asarray(1 - HARSHNESS * np.maximum(conduct["harsh"] - needed, 0.0))


def marks_of(conduct: Records, pace: Floats, harsh: Floats) -> dict[str, str]:
    """Return each mark of some episodes as a result holds it, given the figures of their pars."""
    shares = np.minimum(conduct["pace"] / pace, 1), for_rules(conduct), for_comfort(conduct, harsh)
    return {
        name: " ".join(map(str, np.rint(100 * share).astype(int)))
        for name, share in zip(MARKS, shares, strict=True)
    }


def shares_kept(track: dict[str, Any]) -> Floats:
    """Return what a stored track's cases keep: of crashes that count, and then of each mark."""
    safe = ~np.isin(list(track["outcomes"]), (AVOIDABLE, ERROR))
    return np.array([safe, *(np.array(track[name].split(), float) / 100 for name in MARKS)])


def crashes_of(judge: Judge, start: State, rows: Ints) -> Iterator[tuple[int, Crashes, int]]:
    """Yield those of some failing worlds whose crash counts, each with its record and its place."""
    for first in range(0, len(rows), _AT_ONCE):
        crashes = Crashes.record(judge, start.take(own := rows[first : first + _AT_ONCE]))
        for place, reason in enumerate(crashes.reasons()):
            if reason:
                yield int(own[place]), crashes, place
