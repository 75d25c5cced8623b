"""Put road users at given places and on given tracks, in place of a random start."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from closecall.envs.core.state import Status
from closecall.envs.core.world import CAR, CYCLIST, KINDS, PARKED, TRUCK
from closecall.envs.errors import InputError
from closecall.envs.jit.arrays import Floats, Ints, Records
from closecall.envs.maps.recording import Track
from closecall.envs.scenes.road_map import tables as t
from closecall.envs.scenes.road_map.layout.ground import Ground
from closecall.envs.scenes.road_map.layout.recordings import first_step, poses_of
from closecall.envs.scenes.road_map.starts.starting import blank
from closecall.envs.scenes.road_map.users import NONE, VEHICLE

_KINDS = {**{name: kind for kind, name in enumerate(KINDS)}, "bus": TRUCK, "obstacle": PARKED}
_ASKEW = 3.0  # m that each radian off a lane's direction counts as
_CANDIDATES = 24  # points of lanes that are compared for each place
_CUT_SHORT = 0.25  # s before the end of all tracks, within which one ends only because they do
_MOST_POSES = 20_000_000

_SPAN = np.dtype(
    [
        *((name, "i8") for name in ("first", "last", "begins", "ends", "kind")),
        *((name, "f8") for name in ("length", "width")),
    ]
)


class Stage:
    """Sets up seats, which are any part of what `empty` returns, such as `cars[:, 1]`.

    Every value may be one for all the seats, or an array with one for each.

    Attributes:
        poses: The tracks, one after the other, with a `POSE` for each tick.
        spans: For each track its `first` and `last` row there, the steps at which it `begins` and
            `ends`, and its road user's `kind`, `length` and `width`.
    """

    def __init__(self, ground: Ground, tracks: Sequence[Track], dt: float, seats: int) -> None:
        self.ground, self.tracks, self.dt, self.seats = ground, tracks, dt, seats
        if sum(track.times[-1] - track.times[0] for track in tracks) > _MOST_POSES * dt:
            raise InputError(f"the tracks have over {_MOST_POSES:,} ticks in all: take fewer")
        end = max((track.times[-1] for track in tracks), default=0.0)
        parts = [poses_of(track, dt, track.times[-1] >= end - _CUT_SHORT) for track in tracks]
        self.poses = np.concatenate([np.zeros(0, t.POSE), *parts], dtype=t.POSE)
        self.spans = spans = np.zeros(len(tracks), _SPAN)
        counts = np.array([len(part) for part in parts], np.int64)
        spans["first"], spans["last"] = counts.cumsum() - counts, counts.cumsum() - 1
        spans["begins"] = [first_step(track, dt) for track in tracks]
        spans["ends"] = spans["begins"] + counts - 1
        spans["kind"] = [PARKED if track.static else _KINDS[track.kind] for track in tracks]
        spans["length"] = [track.length for track in tracks]
        spans["width"] = [track.width for track in tracks]

    def empty(self, worlds: int) -> Records:
        """Return some worlds with nobody in their seats, (worlds, vehicles)."""
        return blank((worlds, self.seats), VEHICLE)

    def put(
        self,
        seats: Records,
        x: ArrayLike,
        y: ArrayLike,
        heading: ArrayLike,
        speed: ArrayLike = 0.0,
        *,
        kind: ArrayLike = CAR,
        length: ArrayLike = 4.5,
        width: ArrayLike = 1.8,
    ) -> None:
        """Put road users at poses, each on the lane that fits it best. Their driver drives them."""
        values = {"x": x, "y": y, "heading": heading, "speed": speed}
        values |= {"last_x": x, "last_y": y, "last_heading": heading}
        for name, value in (values | {"kind": kind, "length": length, "width": width}).items():
            seats[name] = value
        seats["cos"], seats["sin"] = np.cos(seats["heading"]), np.sin(seats["heading"])
        seats["status"], seats["present"] = Status.DRIVING, True
        seats["lane"], seats["s"], seats["offset"], seats["point"] = self.locate(
            seats, seats["kind"]
        )
        seats["z"] = self.ground.thinned[1]["z"][seats["point"]]

    def follow(
        self, seats: Records, track: ArrayLike, *, since: ArrayLike = 0, reacts: bool = True
    ) -> None:
        """Let road users follow tracks, by number, from the step `since` of the tracks' clock.

        One whose track begins later appears then. If it `reacts`, it leaves its track for its
        driver once the ego gets in its way.
        """
        span = self.spans[np.asarray(track)]
        row = np.minimum(span["first"] + np.maximum(since - span["begins"], 0), span["last"])
        pose = self.poses[row]
        size = {name: span[name] for name in ("kind", "length", "width")}
        self.put(seats, pose["x"], pose["y"], pose["heading"], pose["speed"], **size)
        moves = span["kind"] != PARKED
        seats["pose"], seats["last_pose"] = np.where(moves, row, NONE), span["last"]
        seats["enters"], seats["reacts"] = span["begins"] - since, reacts & moves
        seats["present"] = (span["begins"] <= since) | ~moves
        lanes = self.locate(self.poses[span["last"]], span["kind"])[0]
        seats["goal"] = np.vectorize(self.ground.goals.get, [int])(lanes, 0)

    def head_for(self, seats: Records, lane: int, s: float) -> None:
        """Give road users who have been put somewhere a goal: `s` on a lane, or on one abreast."""
        if lane not in self.ground.goals:
            raise InputError(f"lane {lane} is no goal: return it from make_goals")
        seats["goal"], seats["goal_s"] = self.ground.goals[lane], s
        distance = self.ground.ways["distance"][seats["goal"], seats["lane"]] + s - seats["s"]
        seats["trip"] = np.maximum(distance, 1.0)

    def locate(self, poses: Records, kinds: Ints) -> tuple[Ints, Floats, Floats, Ints]:
        """Return the lane, `s`, offset and point of poses: records with x, y, cos and sin."""
        tree, numbers, owners = self._index
        x, y, cos, sin = (np.asarray(poses[name])[..., None] for name in ("x", "y", "cos", "sin"))
        count = min(_CANDIDATES, len(numbers))
        near = tree.query(np.concatenate([x, y], axis=-1), list(range(1, count + 1)))[1]
        points, lanes = self.ground.network.points[numbers[near]], self._lanes[owners[near]]
        dx, dy = x - points["x"], y - points["y"]
        along = dx * points["cos"] + dy * points["sin"]
        offset = dy * points["cos"] - dx * points["sin"]
        askew = np.arccos(np.clip(cos * points["cos"] + sin * points["sin"], -1, 1))
        misfit = np.hypot(offset, along - along.clip(0, lanes["step"])) + _ASKEW * askew
        misfit += 3.0 * ((lanes["use"] == t.CYCLED) & (np.asarray(kinds)[..., None] != CYCLIST))
        s = (numbers[near] - lanes["first_point"]) * lanes["step"] + along
        best = misfit.argmin(axis=-1)[..., None]
        lane, s, offset = (
            np.take_along_axis(v, best, -1)[..., 0] for v in (owners[near], s, offset)
        )
        on = self.ground.thinned[0][lane]
        point = on["first_point"] + (np.maximum(s, 0) * on["per_metre"]).astype(int)
        return lane, s, offset, np.minimum(point, on["last_point"])

    @property
    def _lanes(self) -> Records:
        return self.ground.network.lanes

    @cached_property
    def _index(self) -> tuple[Records, Ints, Ints]:
        """A tree of the points of the lanes that are driven or cycled, their rows, their lanes."""
        from scipy.spatial import KDTree

        lanes, points = self._lanes, self.ground.network.points
        owners = np.repeat(np.arange(len(lanes)), lanes["last_point"] - lanes["first_point"] + 1)
        rows = np.flatnonzero(lanes["use"][owners] <= t.CYCLED)
        return KDTree(np.column_stack([points["x"][rows], points["y"][rows]])), rows, owners[rows]
