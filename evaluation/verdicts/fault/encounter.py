"""The last seconds of two road users who collide, measured as the rules of fault need them."""

import math
from functools import cached_property
from typing import Literal

import numpy as np

from closecall.envs.core.scene import Scene
from closecall.envs.core.world import KINDS
from closecall.envs.jit.arrays import Floats, Ints, Records
from closecall.envs.maps.lane_index import index_of, match_track
from closecall.envs.physics.geometry import Box, gap, into_frame, reach
from closecall.evaluation.storage.trajectories import Trajectory
from closecall.evaluation.verdicts.fault.impact import STOPPED, body
from closecall.evaluation.verdicts.fault.rss import Rss

LOOK_BACK = 10.0  # s
_RUN_ON = np.arange(1.0, 31.0)  # m by which a path is continued past the impact


class Party:
    """One of the two. Its arrays have an entry for each tick, of which the last is the impact."""

    other: "Party"

    def __init__(self, scene: Scene, track: Records, is_ego: bool) -> None:
        self.scene, self.track, self.is_ego = scene, track, is_ego
        self.kind = KINDS[track["kind"][0]] if "kind" in track.dtype.names else "car"
        self.noun = "parked vehicle" if self.kind == "parked" else self.kind
        self.name = "the ego" if is_ego else f"the {'other ' * (self.kind == 'car')}{self.noun}"
        self.x, self.y, self.heading, self.speed = (
            np.array(track[name]) for name in ("x", "y", "heading", "speed")
        )
        self.length, self.width = float(track["length"][0]), float(track["width"][0])
        self.acceleration = np.diff(self.speed, prepend=self.speed[0]) / scene.dt
        self.stands = bool(abs(self.speed[-1]) <= STOPPED)

    @cached_property
    def _matched(self) -> Ints:
        return match_track(index_of(self.scene.road_map), self.x, self.y, self.heading)

    def _of_segments(self, name: str, elsewhere: Floats | float) -> Floats:
        segments, on = index_of(self.scene.road_map)[0], self._matched >= 0
        values = np.broadcast_to(elsewhere, on.shape).astype(float)
        values[on] = segments[name][self._matched[on]]
        return values

    @cached_property
    def lanes(self) -> Ints:
        """The lane that it drives along, or -1."""
        return self._of_segments("lane", -1).astype(np.int64)

    @cached_property
    def direction(self) -> tuple[Floats, Floats]:
        """The cos and sin of its lane's direction, or off any lane, of its heading."""
        cos = self._of_segments("cos", np.cos(self.heading))
        return cos, self._of_segments("sin", np.sin(self.heading))

    @cached_property
    def off_centre(self) -> Floats:
        """Its distance from the centre line of a lane that runs its way, or infinity."""
        dx, dy = self.x - self._of_segments("x", 0.0), self.y - self._of_segments("y", 0.0)
        cos, sin = self.direction
        return np.where(self.lanes >= 0, np.abs(dy * cos - dx * sin), np.inf)

    @cached_property
    def _steps(self) -> tuple[Floats, Floats]:
        return np.diff(self.x, prepend=self.x[0]), np.diff(self.y, prepend=self.y[0])

    @cached_property
    def travelled(self) -> Floats:
        """Metres since the first tick."""
        return np.asarray(np.hypot(*self._steps).cumsum())

    @cached_property
    def _beside(self) -> Floats:
        """How far the other is to its left, across the road."""
        cos, sin = np.add(self.direction, self.other.direction)
        dx, dy = self.other.x - self.x, self.other.y - self.y
        return np.asarray((dy * cos - dx * sin) / np.maximum(np.hypot(cos, sin), 1e-9))

    @cached_property
    def side_gap(self) -> Floats:
        """The gap between the two across the road, if they go one way."""
        return np.abs(self._beside) - (self.width + self.other.width) / 2

    @cached_property
    def closing_sideways(self) -> Floats:
        """Its speed across its lane, toward the side from which the other came."""
        (dx, dy), (cos, sin) = self._steps, self.direction
        apart = np.flatnonzero(self.side_gap > 0.0)
        side = np.sign(self._beside[apart[-1] if len(apart) else -1])
        return np.asarray(side * (dy * cos - dx * sin) / self.scene.dt)

    @cached_property
    def _other_on_path(self) -> tuple[Floats, Floats]:
        """The gaps to the other along the path that this one drove, and beside that path."""
        other, cos, sin = self.other, np.cos(self.heading), np.sin(self.heading)
        xs = np.append(self.x, self.x[-1] + _RUN_ON * cos[-1])
        ys = np.append(self.y, self.y[-1] + _RUN_ON * sin[-1])
        near = np.hypot(other.x[:, None] - xs, other.y[:, None] - ys).argmin(axis=1)
        tick, dx, dy = near.clip(max=len(cos) - 1), other.x - xs[near], other.y - ys[near]
        turn = other.heading - self.heading[tick]
        lengthwise, crosswise = np.abs(np.cos(turn)), np.abs(np.sin(turn))
        along = np.append(self.travelled, self.travelled[-1] + _RUN_ON)[near] - self.travelled
        along += dx * cos[tick] + dy * sin[tick]
        along -= (self.length + other.length * lengthwise + other.width * crosswise) / 2
        across = np.abs(dy * cos[tick] - dx * sin[tick])
        across -= (self.width + other.length * crosswise + other.width * lengthwise) / 2
        return along, across

    @property
    def gap_ahead(self) -> Floats:
        """The room that it has before the other, along its own path."""
        return self._other_on_path[0]

    @cached_property
    def blocked_since(self) -> int | None:
        """The tick from which the other was in its path, ahead of it, until the impact."""
        along, across = self._other_on_path
        clear = np.flatnonzero((across >= 0.0)[:-1])
        since = int(clear[-1]) + 1 if len(clear) else 0
        return since if since < len(along) - 1 and along[since] > 0.0 else None

    def pose(self, share: float) -> Box:
        """Return its body at a share of the last tick."""
        before, after = self.track[max(len(self.track) - 2, 0)], self.track[-1]
        names = ("x", "y", "heading", "length", "width")
        return body({name: before[name] + share * (after[name] - before[name]) for name in names})


class Encounter:
    """The ego and the road user that it collided with."""

    def __init__(self, scene: Scene, episode: Trajectory, seat: int) -> None:
        struck = int(episode.vehicles["struck"][-1, seat])
        absent = np.flatnonzero(~episode.vehicles["present"][:-1, struck])
        first = max(len(episode.vehicles) - 1 - round(LOOK_BACK / scene.dt), 0, *absent[-1:] + 1)
        self.scene, self.rss, self.vehicles = scene, Rss.of(scene), episode.vehicles[first:]
        self.steps = episode.first + first + np.arange(len(self.vehicles))
        self.ego = Party(scene, self.vehicles[:, seat], True)
        self.other = Party(scene, self.vehicles[:, struck], False)
        self.ego.other, self.other.other = self.other, self.ego
        self.parties, self.last = (self.ego, self.other), len(self.vehicles) - 1

    def ticks(self, seconds: float) -> int:
        return math.ceil(round(seconds / self.scene.dt, 9))

    def before(self, seconds: float) -> int:
        """Return the tick some seconds before the impact, or the first."""
        return max(self.last - self.ticks(seconds), 0)

    def angle(self, tick: int = -1) -> float:
        """Return the other's heading less the ego's, between -π and π."""
        return math.remainder(self.other.heading[tick] - self.ego.heading[tick], math.tau)

    @cached_property
    def course(self) -> Literal["same", "crossing", "oncoming"]:
        """How their directions compare at the impact."""
        eighths = abs(self.angle()) / (math.pi / 4)
        return "same" if eighths < 1 else "crossing" if eighths <= 3 else "oncoming"

    @cached_property
    def _share(self) -> float:
        """The last moment of the last tick at which their bodies were apart."""
        shares = np.linspace(0, 1, 9).tolist()
        touch = (n for n, s in enumerate(shares) if gap(self.ego.pose(s), self.other.pose(s)) <= 0)
        return float(shares[max(next(touch, len(shares)) - 1, 0)])

    def side_hit(self, party: Party) -> Literal["front", "rear", "left", "right"]:
        """Return where a party was touched: the side on which the bodies were last apart."""
        own, theirs = party.pose(self._share), party.other.pose(self._share)
        ahead, left = into_frame(theirs.x - own.x, theirs.y - own.y, own.cos, own.sin)
        lengthwise, sideways = reach(own, theirs)
        if abs(ahead) - lengthwise >= abs(left) - sideways or abs(left) < own.width / 2:
            return "front" if ahead > 0 else "rear"
        return "left" if left > 0 else "right"

    @cached_property
    def follower(self) -> Party | None:
        """In a rear-end crash, the one behind."""
        if self.course != "same":
            return None
        ends = [self.side_hit(party) for party in self.parties]
        if ends[0] == "front" or ends[1] == "rear":
            return self.ego
        return self.other if ends[1] == "front" or ends[0] == "rear" else None
