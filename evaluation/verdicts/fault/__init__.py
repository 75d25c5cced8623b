"""What happened in a failure, and whose fault it was. It is no legal finding."""

import math
from dataclasses import dataclass
from typing import get_args

from closecall.envs.core.scene import Scene
from closecall.envs.core.state import NOBODY, Status
from closecall.evaluation.storage.trajectories import Trajectory
from closecall.evaluation.verdicts.fault.encounter import Encounter
from closecall.evaluation.verdicts.fault.impact import delta_v
from closecall.evaluation.verdicts.fault.priority import who_yields
from closecall.evaluation.verdicts.fault.rules import AtFault, judge_collision

__all__ = ["FAULTS", "AtFault", "Finding", "examine"]

FAULTS: tuple[AtFault, ...] = get_args(AtFault)
_APPROACH = 15.0  # m before the impact at which a vehicle's direction is taken

# For a failure that involves nobody else: its mode, and what the ego did.
_ALONE = {
    Status.WALL: ("Run-off-road", "left the road or hit a barrier at {speed:.1f} m/s"),
    Status.TIMEOUT: ("Out of time", "did not reach its goal in time"),
    Status.FAILED: ("Failure condition", "met the scene's own condition of failure"),
    Status.COLLISION: ("Collision with an object", "hit an object at {speed:.1f} m/s"),
}


@dataclass(frozen=True)
class Finding:
    """A failure as a crash report would give it.

    Attributes:
        mode: What kind of crash it was.
        at_fault: Whose fault: "ego", "shared" or "other".
        reason: Why, in a sentence.
        delta_v: For a collision, the change of velocity of the lighter party, in m/s.
    """

    mode: str
    at_fault: AtFault
    reason: str
    delta_v: float | None = None


def examine(scene: Scene, episode: Trajectory, seat: int = 0) -> Finding:
    """Return the finding on an episode that ends with the failure of vehicle `seat`."""
    ego = episode.vehicles[-1, seat]
    if ego["status"] != Status.COLLISION or ego["struck"] == NOBODY:
        mode, deed = _ALONE.get(ego["status"], _ALONE[Status.FAILED])
        return Finding(mode, "ego", f"The ego {deed.format(speed=abs(ego['speed']))}.")
    encounter = Encounter(scene, episode, seat)
    own, other = encounter.parties
    severity = delta_v(own.track[-1], other.track[-1], (own.kind, other.kind))
    return Finding(_mode(encounter), *judge_collision(encounter), severity)


def _mode(encounter: Encounter) -> str:
    ego, other = encounter.parties
    if other.kind in ("pedestrian", "cyclist", "parked"):
        return f"Collision with a {other.noun}"
    if encounter.follower is ego:
        return f"Rear-end: the ego hits a {'standing' if other.stands else 'moving'} vehicle"
    if encounter.follower is other:
        return f"Rear-end: the ego is hit from behind{' while it stands' * ego.stands}"
    # Those who met at a slant may have come from anywhere.
    ticks = (int((p.travelled >= p.travelled[-1] - _APPROACH).argmax()) for p in (ego, other))
    came = abs(math.remainder(ego.heading[next(ticks)] - other.heading[next(ticks)], math.tau))
    if encounter.course == "same" and came < math.pi / 4:
        return "Side-swipe with a vehicle in the same direction"
    if came > 3 * math.pi / 4:
        head_on = abs(encounter.angle()) > 0.9 * math.pi and who_yields(encounter) is None
        return "Head-on" if head_on else "Crossing paths: a turn across oncoming traffic"
    side = "right" if encounter.angle() > 0 else "left"
    return f"Crossing paths with a vehicle from the {side}"
