"""Traffic that keeps the rules, each road user in a style of its own, and traffic that errs."""

import math
from typing import ClassVar

import numpy as np

from closecall.agents.road_map import driving, mistakes
from closecall.agents.road_map.planner import act_on_observations, near_side
from closecall.envs.core.driver import Driver
from closecall.envs.core.state import Status
from closecall.envs.core.world import CYCLIST, PARKED, PEDESTRIAN, Worlds
from closecall.envs.jit.arrays import Floats, Ints, Keys, Record, Records, Singles
from closecall.envs.jit.kernels import helper, kernel
from closecall.envs.jit.rng import uniforms
from closecall.envs.jit.threads import parallel_for
from closecall.envs.physics.bicycle import pedal_for
from closecall.envs.scenes.road_map import MapScene, RoadScene, steering
from closecall.envs.scenes.road_map.lanes import lane_under, way_of
from closecall.envs.scenes.road_map.perception import sensing
from closecall.envs.scenes.road_map.perception.occupancy import Occupancy, survey, vacant
from closecall.envs.scenes.road_map.perception.sensing import Ahead, Beside
from closecall.envs.scenes.road_map.tables import FAR, WALKED, Packed, Road, unpack
from closecall.envs.scenes.road_map.users import CUT_IN, MISTAKES, NONE

# From the most careful driver to the boldest, in the order of `driving.STYLE`
_CAREFUL = np.array([0.82, 1.8, 3.0, 1.5, 1.6, 2.4, 1.3, 4.0])
_BOLD = np.array([1.08, 1.0, 1.8, 2.4, 2.4, 1.2, 0.7, 1.5])
_TEMPER = 0.7  # the share of each trait that follows one draw, so that a driver is of a piece
_LOOKS_ASIDE = 0.5  # s between looks at the next lanes, while it stays in its own

_MIND = np.dtype(
    [
        *((name, "f4") for name in (*driving.STYLE, "side", "rests", "across_x", "across_y")),
        ("key", "u8"),
        ("mistaken_at", "f4"),  # the last time at which it made `mistake`
        ("lapse_ends", "f4"),  # the time until which it goes on with `lapse`
        ("mistake", "i2"),
        ("lapse", "i2"),
        ("variant", "i4"),  # for traffic that has several
    ]
)
# What lies ahead of a vehicle, and the most acceleration that a lane change allows it.
NOTE = np.dtype([*((name, "f8") for name in (*Ahead._fields, "most")), ("written", "i8")])
_NO_NOTES = np.zeros(0, NOTE)


class Rules(Driver):
    """Follows its leader, changes lanes, accepts gaps, stops for lights and gives way.

    It reads the world, so that nobody need be observed. Given observations alone, as by a `Pilot`,
    it drives by the same rules.
    """

    name = "rules"
    drives: ClassVar[type] = RoadScene
    reads_world, observes = True, False
    errs = False

    def __init__(self, scene: RoadScene) -> None:
        self._scene, self._near = scene, near_side(scene)

    def memory(self, keys: Keys, variants: Ints) -> Records:
        draws, memory = uniforms(keys, len(driving.STYLE) + 1), np.zeros(len(keys), _MIND)
        boldness = _TEMPER * draws[:, :1] + (1 - _TEMPER) * draws[:, 1:]
        styles = memory.view(np.float32).reshape(len(keys), _MIND.itemsize // 4)
        styles[:, : len(driving.STYLE)] = _CAREFUL + boldness * (_BOLD - _CAREFUL)
        memory["key"], memory["mistake"], memory["lapse"] = keys, NONE, NONE
        memory["lapse_ends"] = -FAR
        return memory

    def idle_axes(self, variant: int) -> tuple[str, ...]:
        return () if self.errs else MISTAKES

    def act(self, observations: Singles, memory: Records) -> Singles:
        return act_on_observations(self._scene, observations, memory)

    def act_in_world(self, worlds: Worlds, observations: Singles, memory: Records) -> Singles:
        return self.drive(worlds, memory, _NO_NOTES)

    def drive(self, worlds: Worlds, memory: Records, notes: Records) -> Singles:
        """Return the actions. Unless `notes` is empty, a row that looks ahead writes its `NOTE`."""
        scene, actions = self._scene, np.empty((len(memory), 2), np.float32)
        state = worlds.vehicles, worlds.steps, worlds.seats, memory
        setting = scene.rules, scene.packed, self._near, self.errs
        parallel_for(_drive, len(worlds.steps), scene.grain, *state, *setting, actions, notes)
        return actions


class Erring(Rules):
    """The same, with the mistakes that the start makes each road user prone to."""

    name, errs = "erring", True


class Recorded(Rules):
    """The map's recorded road users. One leaves its track only when the ego gets in its way."""

    name, drives = "recorded", MapScene

    def __init__(self, scene: MapScene) -> None:
        super().__init__(scene)
        self._reenactment = scene.reenactment

    def idle_axes(self, variant: int) -> tuple[str, ...]:
        return tuple(axis.name for axis in self._scene.axes if axis.name != "trip")

    def start_vehicles(self, starts: Floats) -> Records:
        return self._reenactment.reset(starts)


@helper
def _change_lanes(
    road: Road,
    seen: Occupancy,
    car: Record,
    user: int,
    mind: Record,
    ahead: Ahead,
    near: int,
    prone: int,
    time: float,
    dt: float,
) -> float:
    """Begin or end a lane change, and return the most acceleration that the next lane allows."""
    needed, room = sensing.change_needed(road, car)
    most = driving.before_lane_ends(room, car.speed, mind.side != 0)
    mind.rests -= dt
    if mind.side * car.offset < -steering.OVER:
        mind.side, mind.rests = 0.0, driving.REST
    looks = mind.rests <= 0.0 and abs(car.offset) < steering.OVER / 2
    # Looking to one side at a time also keeps two from taking the same gap from either side.
    side = int(mind.side) or (needed if room < driving.NOWHERE else 0)
    if not side and not looks:
        return most
    wanted = side or (1 if int(time / _LOOKS_ASIDE) % 2 else -1)
    beside: Beside = sensing.look_beside(road, seen, car, user, wanted)
    if mind.side:
        careless = mistakes.is_in(mind, CUT_IN, time)
        if not (careless or driving.goes_on(beside, car.speed, car.offset, mind)):
            mind.side, mind.rests = 0.0, driving.REST
    elif looks:
        urgent, mind.rests = wanted == needed, 0.0 if side else _LOOKS_ASIDE - dt / 2
        wants = urgent or driving.wants_lane(ahead, beside, car.speed, wanted == near, mind)
        if (
            wants and driving.may_begin(ahead, beside, car.speed, urgent, mind)
        ) or mistakes.cuts_in(
            prone, mind, car.speed, beside, time, dt if side else 2 * _LOOKS_ASIDE
        ):
            mind.side = wanted
    return min(most, driving.making_room(beside, car.speed, mind)) if side else most


@helper
def _decide(
    road: Road,
    seen: Occupancy,
    cars: Records,
    user: int,
    mind: Record,
    limits: Record,
    near: int,
    prone: int,
    time: float,
    note: Records,
) -> tuple[float, float]:
    """Return one road user's acceleration and wheel."""
    car, dt = cars[user], limits.dt
    if car.kind == PEDESTRIAN:
        if road.lanes[car.lane].use != WALKED:  # it has left its track, for somebody in its way
            return -math.inf, 0.0
        if not (mind.across_x or mind.across_y):
            mistakes.steps_out(prone, mind, cars, user, time)
        if mind.across_x or mind.across_y:
            return mistakes.crossing_the_road(mind, car, lane_under(road, car, False)[0], time)
    ahead, lane = sensing.look_ahead(road, seen, cars, user), road.lanes[car.lane]
    pace = min(ahead.pace, driving.CYCLING) if car.kind == CYCLIST else ahead.pace
    most = math.inf
    if lane.left == NONE and lane.right == NONE:
        mind.side = 0.0
    elif car.kind < CYCLIST or mind.side or way_of(road, car.goal, car.lane).side:
        most = _change_lanes(road, seen, car, user, mind, ahead, near, prone, time, dt)
    acceleration = min(driving.cruising(pace, car.speed, mind), most)
    if len(note) and car.kind != PEDESTRIAN:
        own = note[0]
        own.pace, own.gap, own.leader_speed = pace, ahead.gap, ahead.leader_speed
        own.line, own.light, own.gate = ahead.line, ahead.light, ahead.gate
        own.margin, own.blocked, own.most, own.written = ahead.margin, ahead.blocked, most, 1
    if prone:
        acceleration = mistakes.heeded(prone, mind, car, ahead, time, dt, acceleration)
    else:
        acceleration = min(
            acceleration,
            driving.keeping_clear(ahead, car.speed, car.clearance, mind),
            driving.heeding_line(ahead, car.speed, mind),
            driving.giving_way(ahead, car.speed, mind),
        )
    aim = sensing.route_point(road, car, sensing.aim_distance(car))
    return acceleration, steering.wheel_for(
        *aim, car.offset, car.speed, mind.side, car.kind, limits
    )


@helper
def _drive_world(
    road: Road,
    seen: Occupancy,
    cars: Records,
    step: int,
    seats: Ints,
    minds: Records,
    rules: Records,
    near: int,
    errs: bool,
    actions: Singles,
    notes: Records,
) -> None:
    time = step * rules[0].dt
    survey(road, seen, cars, time, False)
    for place, user in enumerate(seats):
        car, acceleration, wheel = cars[user], 0.0, 0.0
        limits = rules[car.kind]
        if car.status == Status.DRIVING and car.kind != PARKED and car.pose == NONE:
            prone = car.prone_to if errs and time >= mistakes.FIRST_SECOND else 0
            mind, note = minds[place], notes[place : place + 1]
            acceleration, wheel = _decide(
                road, seen, cars, user, mind, limits, near, prone, time, note
            )
        actions[place, 0], actions[place, 1] = pedal_for(acceleration, limits), wheel


@kernel
def _drive(
    first: int,
    end: int,
    vehicles: Records,
    steps: Ints,
    seats: Ints,
    minds: Records,
    rules: Records,
    packed: Packed,
    near: int,
    errs: bool,
    actions: Singles,
    notes: Records,
) -> None:
    road = unpack(packed)
    seen = vacant(road, vehicles.shape[1])
    for world in range(first, end):
        rows = slice(world * len(seats), (world + 1) * len(seats))
        cars, step = vehicles[world], steps[world]
        _drive_world(
            road,
            seen,
            cars,
            step,
            seats,
            minds[rows],
            rules,
            near,
            errs,
            actions[rows],
            notes[rows],
        )
