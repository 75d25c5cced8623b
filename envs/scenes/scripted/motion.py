"""Move actors by their scripts, and tell when a scenario has played out.

A script is part of its actor's record, so a world stays a value that can be copied and rewound.
"""

import math

import numpy as np

from closecall.envs.core.state import Status
from closecall.envs.core.world import PARKED
from closecall.envs.jit.arrays import Ints, Record, Records
from closecall.envs.jit.kernels import helper, kernel
from closecall.envs.physics.bicycle import place
from closecall.envs.physics.geometry import into_frame, wrap
from closecall.envs.scenes.road_map.lanes import (
    further,
    lane_under,
    place_at,
    point_at,
    put_on_lane,
)
from closecall.envs.scenes.road_map.tables import Packed, Road, unpack
from closecall.envs.scenes.road_map.users import NONE, VEHICLE
from closecall.envs.scenes.scripted.actors import MOST_CUES, MOST_POINTS, Cue

CUE = np.dtype([(name, "f8") for name in Cue._fields])  # one that has begun has `at` = infinity
ACTOR = np.dtype(
    [
        *VEHICLE.descr,
        ("cues", CUE, (MOST_CUES,)),
        ("corners", "f8", (MOST_POINTS, 2)),  # of its path
        ("station", "f8"),  # m along its path, or along the lane `track`
        ("travelled", "f8"),
        ("pace", "f8"),  # its speed along that
        ("wanted", "f8"),  # the pace that it is changing to, at `rate`
        ("rate", "f8"),
        ("aside", "f8"),  # m to the left of that
        ("shift_from", "f8"),  # its latest shift
        ("shift_to", "f8"),
        ("shift_speed", "f8"),
        ("shift_rate", "f8"),
        ("shift_began", "f8"),
        ("speed_limit", "f8"),
        ("settled", "f8"),  # for the ego, the seconds for which nothing has been about to happen
        ("track", "i4"),  # NONE if it follows a path
        ("corner_count", "i2"),
        ("turns", "i2"),
    ]
)

_NEVER = 2**31 - 1  # the step at which an actor's recorded track would begin
_CREEPING = 0.05  # m/s of closing in, and m/s² of the ego's speeding up, that count as none


@helper
def _on_path(car: Record) -> tuple[float, float, float]:
    """Return x, y and the direction of an actor's place beside its path."""
    left, piece = car.station, 0
    while True:
        x, y = car.corners[piece, 0], car.corners[piece, 1]
        dx, dy = car.corners[piece + 1, 0] - x, car.corners[piece + 1, 1] - y
        length = math.sqrt(dx**2 + dy**2)
        if left <= length or piece == car.corner_count - 2:
            break
        left, piece = left - length, piece + 1
    cos, sin = dx / length, dy / length
    return x + left * cos - car.aside * sin, y + left * sin + car.aside * cos, math.atan2(sin, cos)


@helper
def _whereabouts(road: Road, car: Record) -> tuple[float, float, float]:
    if car.track == NONE:
        return _on_path(car)
    car.track, car.station = further(road, car.goal, car.track, car.station)
    point = road.points[point_at(road.lanes[car.track], car.station)]
    x, y = place_at(road, car.track, car.station, car.aside)
    return x, y, math.atan2(point.sin, point.cos)


@helper
def _roll(car: Record, seconds: float) -> None:
    """Go along for some time, changing speed evenly until it is that which is wanted."""
    changing = abs(car.wanted - car.pace) / car.rate
    pace = car.wanted
    if changing > seconds:
        changing, pace = seconds, car.pace + math.copysign(car.rate * seconds, pace - car.pace)
    gone = (car.pace + pace) / 2 * changing + pace * (seconds - changing)
    car.pace, car.station, car.travelled = pace, car.station + gone, car.travelled + gone


@helper
def _shifted(car: Record, time: float) -> tuple[float, float]:
    """Return the offset and the speed to the left. That speed is a trapezoid over time."""
    way, into = abs(car.shift_to - car.shift_from), time - car.shift_began
    if way == 0.0:
        return car.shift_to, 0.0
    top = min(car.shift_speed, math.sqrt(way * car.shift_rate))
    ramp = top / car.shift_rate
    rest, side = way / top + ramp - into, math.copysign(1.0, car.shift_to - car.shift_from)
    if rest <= 0.0:
        return car.shift_to, 0.0
    if into < ramp:
        done, speed = car.shift_rate * into**2 / 2, car.shift_rate * into
    elif rest < ramp:
        done, speed = way - car.shift_rate * rest**2 / 2, car.shift_rate * rest
    else:
        done, speed = top * (into - ramp / 2), top
    return car.shift_from + side * done, side * speed


@helper
def _play(road: Road, car: Record, ego: Record, start: float, end: float) -> None:
    """Move an actor through a tick. A manoeuvre that is timed begins at its very instant."""
    now, apart = start, math.hypot(car.x - ego.x, car.y - ego.y)
    for number in range(MOST_CUES):
        cue = car.cues[number]
        if cue.at < end and apart <= cue.within and car.travelled >= cue.after:
            _roll(car, max(cue.at - now, 0.0))
            now, cue.at = max(now, cue.at), math.inf
            if cue.sideways:
                car.shift_from, car.shift_to = _shifted(car, now)[0], cue.target
                car.shift_speed, car.shift_rate, car.shift_began = cue.sideways, cue.rate, now
            else:
                car.wanted, car.rate = cue.target, cue.rate
    _roll(car, end - now)
    car.aside, sideways = _shifted(car, end)
    x, y, direction = _whereabouts(road, car)
    sideways *= car.turns
    last_x, last_y, last_heading, last_speed = car.x, car.y, car.heading, car.speed
    heading = last_heading + wrap(direction + math.atan2(sideways, car.pace) - last_heading)
    place(car, x, y, heading, math.hypot(car.pace, sideways))
    car.last_x, car.last_y, car.last_heading = last_x, last_y, last_heading
    car.acceleration = (car.speed - last_speed) / (end - start)


@kernel
def place_actors(vehicles: Records, packed: Packed) -> None:
    """Put everybody where its script begins."""
    road = unpack(packed)
    for world, user in np.ndindex(vehicles.shape):
        car, ego = vehicles[world, user], vehicles[world, 0]
        if not car.present:
            car.lane = ego.lane
            continue
        x, y, heading = _whereabouts(road, car)
        place(car, x, y, heading, car.pace)
        lane, s = car.track, car.station
        if lane == NONE:
            car.z = ego.z
            _, lane, s = lane_under(road, car, True)
        if lane == NONE:  # off the lanes, it is known by where it is from the ego's
            lane, s = ego.lane, ego.s
        put_on_lane(road, car, lane, s)
        car.status = Status.DRIVING.value
        if user and car.kind != PARKED:  # the map's scene leaves be one whose track is yet to come
            car.pose, car.enters = 0, _NEVER


@kernel
def move_actors(vehicles: Records, steps: Ints, dt: float, packed: Packed) -> None:
    """Move everybody but the ego through the coming tick."""
    road = unpack(packed)
    for world, user in np.ndindex(vehicles.shape):
        car, step = vehicles[world, user], int(steps[world])
        if car.pose != NONE and car.status == Status.DRIVING:
            _play(road, car, vehicles[world, 0], step * dt, (step + 1) * dt)


@helper
def _unsettles(car: Record, ego: Record, dt: float) -> bool:
    """Tell whether an actor is closing in on the ego, or has anything left to do that could."""
    apart = math.hypot(car.x - ego.x, car.y - ego.y)
    busy = math.hypot(car.last_x - ego.last_x, car.last_y - ego.last_y) - apart > _CREEPING * dt
    if car.status == Status.DRIVING:
        ahead = into_frame(car.x - ego.x, car.y - ego.y, ego.cos, ego.sin)[0] > -ego.length
        busy |= car.pace != car.wanted or (ahead and car.aside != car.shift_to)
        for number in range(MOST_CUES):
            busy |= car.cues[number].at < math.inf
    return bool(busy)


@kernel
def settle(vehicles: Records, dt: float, patience: float) -> None:
    """Halt actors that hit a parked car, and end worlds that are settled for `patience` seconds."""
    for world in range(len(vehicles)):
        ego = vehicles[world, 0]
        busy = ego.acceleration > _CREEPING
        for user in range(1, vehicles.shape[1]):
            car = vehicles[world, user]
            if car.status == Status.COLLISION and car.struck > 0:
                car.speed = 0.0
            busy |= car.present and _unsettles(car, ego, dt)
        ego.settled = 0.0 if busy else ego.settled + dt
        if ego.status == Status.DRIVING and ego.settled > patience - dt / 2:
            for user in range(vehicles.shape[1]):
                if vehicles[world, user].status == Status.DRIVING:
                    vehicles[world, user].status = Status.ENDED.value
