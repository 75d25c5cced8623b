"""Starts among recorded road users: the ego takes a planning problem, or a vehicle's place."""

import math
from collections import Counter
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from closecall.envs.core.world import MOTORCYCLE, PARKED
from closecall.envs.errors import InputError, check_choice
from closecall.envs.jit.arrays import Floats, Ints, Records
from closecall.envs.maps import polylines
from closecall.envs.maps.recording import PlanningProblem
from closecall.envs.maps.road_map import RoadMap
from closecall.envs.maps.routing import exits
from closecall.envs.physics.geometry import Box, gap
from closecall.envs.scenes.road_map.starts.stage import Stage
from closecall.envs.scenes.road_map.starts.starting import TRIP
from closecall.envs.scenes.road_map.users import NONE

_MOST_GOALS = 128
_SHORTEST_TRACK = 1.0  # s of a vehicle whose place the ego takes
_SHORTEST_TRIP, _WANTED_TRIP = 5.0, 20.0  # m


@lru_cache(maxsize=8)
def goal_lanes_of(road_map: RoadMap) -> tuple[int, ...]:
    """Return the lanes that recorded road users may head for: on a small map, all that are driven.

    On a large one they are those near the ends of the most tracks, and the problems' own.
    """
    if road_map.recording is None:
        return ()
    driven = road_map.lanes_of("driving")
    named = [lane for one in road_map.recording.problems for to in one.goals for lane in to.lanes]
    if len(driven) > _MOST_GOALS:
        from scipy.spatial import KDTree

        lanes = [road_map.lanes[index] for index in driven]
        lines = [lane.point_at(np.arange(0, lane.length, 2.0)) for lane in lanes]
        owners = np.repeat(driven, [len(line) for line in lines])
        ends = np.reshape([track.positions[-1] for track in road_map.recording.tracks], (-1, 2))
        near = KDTree(np.concatenate(lines)).query(ends, k=4)[1]
        counts = Counter(owners[near].ravel().tolist())
        driven = (*(lane for lane, _ in counts.most_common(_MOST_GOALS)), *exits(road_map)[:32])
    return (*named, *driven)


class Role(NamedTuple):
    """Whose place the ego takes: its id, its track or NONE, its first step, and the ego's seat."""

    id: str
    track: int
    since: int
    ego: Records


class Reenactment:
    """The worlds of a recording, one for each role that the ego may take."""

    def __init__(self, stage: Stage, road_map: RoadMap, max_steps: int, ego: str | None) -> None:
        if road_map.recording is None:
            raise InputError(
                f"the map {road_map.name} has no recorded road users: give the option tracks"
            )
        self._stage, self._max_steps, self._worlds = stage, max_steps, dict[int, Records]()
        problems, spans = road_map.recording.problems, stage.spans
        roles = [self._problem(one) for one in problems] if ego is None else []
        if not any(roles):
            lasts = (spans["ends"] - spans["begins"]) * stage.dt >= _SHORTEST_TRACK
            numbers = np.flatnonzero(lasts & (spans["kind"] <= MOTORCYCLE)).tolist()
            if ego not in (None, "any"):
                ids = [stage.tracks[number].id for number in numbers]
                numbers = [numbers[ids.index(check_choice("recorded vehicle", ego, ids))]]
            roles = [self._vehicle(number) for number in numbers]
        self.roles = [role for role in roles if role]
        if not self.roles:
            raise InputError(
                f"the ego can take no recorded place on {road_map.name}: it must start on a lane, "
                f"clear of others, with {_SHORTEST_TRIP:g} m to go. Do map and tracks fit?"
            )

    def reset(self, starts: Floats) -> Records:
        """Return the vehicles of some starts, of which only the entry `trip` counts."""
        picks = np.minimum((starts[:, TRIP] * len(self.roles)).astype(int), len(self.roles) - 1)
        cars = self._stage.empty(len(starts))
        for pick in np.unique(picks).tolist():
            if pick not in self._worlds:
                self._worlds[pick] = self._world(self.roles[pick])
            cars[picks == pick] = self._worlds[pick]
        return cars

    def _problem(self, problem: PlanningProblem) -> Role | None:
        stage, ego = self._stage, self._stage.empty(1)[0, :1]
        stage.put(ego, problem.x, problem.y, problem.heading, max(problem.speed, 0.0))
        places = []
        for goal in problem.goals:
            for lane in goal.lanes:
                shape = stage.ground.network.shapes[lane]
                middles = [
                    polylines.project(shape.centre, area.mean(axis=0)) for area in goal.areas
                ]
                places.append(
                    (lane, min(middles, key=lambda m: m[1])[0] if middles else shape.length)
                )
        seconds = max((goal.times[1] for goal in problem.goals if goal.times), default=10.0)
        wanted = max(problem.speed * (seconds - problem.time), _WANTED_TRIP)
        return self._role(
            Role(problem.id, NONE, round(problem.time / stage.dt), ego), places, wanted
        )

    def _vehicle(self, track: int) -> Role | None:
        stage, span, ego = self._stage, self._stage.spans[track], self._stage.empty(1)[0, :1]
        first, last = stage.poses[span["first"]], stage.poses[span["last"] : span["last"] + 1]
        size = {name: span[name] for name in ("length", "width")}
        stage.put(ego, first["x"], first["y"], first["heading"], first["speed"], **size)
        ego["enters"], ego["last_pose"] = span["first"], span["last"]
        lane, s, *_ = stage.locate(last, span["kind"])
        role = Role(stage.tracks[track].id, track, int(span["begins"]), ego)
        return self._role(role, [(int(lane[0]), float(s[0]))], _WANTED_TRIP)

    def _role(self, role: Role, places: list[tuple[int, float]], wanted: float) -> Role | None:
        """Give the ego the nearest of some places as its goal, or else one `wanted` metres on."""
        stage, (ego,) = self._stage, role.ego
        ground, lanes = stage.ground, stage.ground.network.lanes
        half_width = ground.thinned[1]["half_width"][ego["point"]]
        off_lane = (
            abs(ego["offset"]) > half_width or not -1 < ego["s"] < lanes["length"][ego["lane"]]
        )
        if off_lane or self._overlaps(role):
            return None

        def trip(place: tuple[int, float]) -> float:
            goal = ground.goals.get(place[0])
            way = math.inf if goal is None else ground.ways["distance"][goal, ego["lane"]]
            return float(way + place[1] - ego["s"])

        places = [(lane, min(s, lanes["length"][lane] - 0.5)) for lane, s in places]
        places = [place for place in places if _WANTED_TRIP / 2 <= trip(place) < math.inf]
        if not places:
            lane, s = int(ego["lane"]), float(ego["s"]) + wanted
            for _ in lanes:
                places.append((lane, min(s, lanes["length"][lane] - 0.5)))
                ahead = ground.network.successors[lane]
                if not ahead or (s < lanes["length"][lane] and lane in ground.goals):
                    break
                s = max(s - lanes["length"][lane], 0.0)
                lane = min(ahead, key=lambda one: abs(ground.network.shapes[one].turn))
            places = places[-1:]
        if not _SHORTEST_TRIP <= trip(goal := min(places, key=trip)) < math.inf:
            return None
        stage.head_for(role.ego, *goal)
        return role

    def _others(self, role: Role) -> tuple[Ints, Records]:
        """Return the tracks that are there during the ego's episode, and the first pose of each."""
        spans, since = self._stage.spans, role.since
        there = (spans["ends"] >= since) & (spans["begins"] < since + self._max_steps)
        there |= spans["kind"] == PARKED
        tracks = np.setdiff1d(np.flatnonzero(there), [role.track])
        spans = spans[tracks]
        rows = np.minimum(spans["first"] + np.maximum(since - spans["begins"], 0), spans["last"])
        return tracks, self._stage.poses[rows]

    def _overlaps(self, role: Role) -> bool:
        (ego,), (tracks, poses) = role.ego, self._others(role)
        spans = self._stage.spans[tracks]
        close = (
            np.hypot(poses["x"] - ego["x"], poses["y"] - ego["y"]) < ego["length"] + spans["length"]
        )
        close &= spans["begins"] <= role.since
        own = Box(*(float(ego[name]) for name in Box._fields))
        return any(
            gap(own, Box(*pose[["x", "y", "cos", "sin"]].item(), *span[["length", "width"]].item()))
            <= 0
            for pose, span in zip(poses[close], spans[close], strict=True)
        )

    def _world(self, role: Role) -> Records:
        stage, (ego,), (tracks, poses) = self._stage, role.ego, self._others(role)
        # With too few seats, those who are nearest to the ego's start in time and place get them.
        late = np.maximum(stage.spans["begins"][tracks] - role.since, 0) * stage.dt
        distance = np.hypot(poses["x"] - ego["x"], poses["y"] - ego["y"]) + 10.0 * late
        tracks = np.sort(tracks[np.argsort(distance, kind="stable")[: stage.seats - 1]])
        (cars,) = stage.empty(1)
        cars[0] = ego
        if len(tracks):
            stage.follow(cars[1 : 1 + len(tracks)], tracks, since=role.since)
        cars["clock"], cars["trip"] = role.since * stage.dt, ego["trip"]
        return cars
