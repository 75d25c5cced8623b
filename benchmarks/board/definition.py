"""What every version of the suite has."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

from closecall.envs.core.scene import Scene
from closecall.evaluation.execution.journal import Journal
from closecall.evaluation.execution.setup import Setup
from closecall.evaluation.verdicts.scorecard import GOAL

TRACKS = ("ordinary", "adversarial")  # a scene's two sets of cases


class Suite(ABC):
    """Cases of some scenes, and the way in which a planner is scored on them.

    Attributes:
        format_version: That of its result files.
        size: The cases on each track of each scene.
        traffic: Its scenes, with the traffic of each track.
    """

    name: ClassVar[str]
    format_version: ClassVar[int]
    size: ClassVar[int]
    traffic: ClassVar[Mapping[str, tuple[str, str]]]

    @abstractmethod
    def scene(self, name: str) -> Scene:
        """Return one of its scenes. The ego's case does not end with a crash of others."""

    @abstractmethod
    def drive(self, journal: Journal, scene: str, pair: list[Setup], cases: int) -> dict[str, Any]:
        """Return a scene's part of a result, but for the figures that follow from the rest."""

    @abstractmethod
    def _content(self) -> Iterator[bytes]:
        """Yield all that its hash covers."""

    def digest(self) -> str:
        """Return the hash of its scenes, cases, traffic and safe drivers."""
        return hashlib.sha256(b"".join(self._content())).hexdigest()


def track_of(setup: Setup, scorecards: list[dict[str, Any]]) -> dict[str, Any]:
    """Return the entries that a track has in every suite, from the scorecards of its parts."""
    outcomes = "".join(part["outcomes"] for part in scorecards)
    goals, seconds = outcomes.count(GOAL), sum(part["goal_seconds"] for part in scorecards)
    return {
        "traffic": setup.traffic,
        "seconds_to_goal": seconds / goals if goals else None,
        "discomfort": sum(part["discomfort"] for part in scorecards) / len(outcomes),
        "outcomes": outcomes,
    }
