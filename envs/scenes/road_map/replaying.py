"""Road users that follow a track exactly, until somebody who does not gets in their way."""

from closecall.envs.core.state import Status
from closecall.envs.jit.arrays import Record, Records
from closecall.envs.jit.kernels import helper
from closecall.envs.physics.bicycle import halt, place
from closecall.envs.physics.geometry import Box, gap, into_frame
from closecall.envs.scenes.road_map.tables import Road
from closecall.envs.scenes.road_map.users import NONE

_FORESIGHT, _EVERY = 2.0, 0.25  # s, at the least, over which a track is checked, and how finely
_BRAKING = 3.0  # m/s² with which it wants to be able to stop
_SPACE = 1.0  # m that it wants in front
_ENTRY_SECONDS = 1.0  # of closing in, within which it does not appear beside somebody


@helper
def _in_the_way(road: Road, car: Record, other: Record, dt: float) -> bool:
    """Tell whether a track runs into somebody ahead of it, if that one keeps its velocity."""
    along, _ = into_frame(other.x - car.x, other.y - car.y, car.cos, car.sin)
    horizon = max(_FORESIGHT, car.speed / (2 * _BRAKING))
    if along < car.length / 2 or along > (car.speed + other.speed) * horizon + 20.0:
        return False
    for ticks in range(0, int(horizon / dt) + 1, max(int(_EVERY / dt), 1)):
        if car.pose + ticks > car.last_pose:
            break
        pose, gone = road.poses[car.pose + ticks], other.speed * ticks * dt
        x, y = pose.x + pose.cos * _SPACE / 2, pose.y + pose.sin * _SPACE / 2
        own = Box(x, y, pose.cos, pose.sin, car.length + _SPACE, car.width)
        x, y = other.x + other.cos * gone, other.y + other.sin * gone
        if gap(own, Box(x, y, other.cos, other.sin, other.length, other.width)) <= 0.0:
            return True
    return False


@helper
def _crowds(car: Record, other: Record) -> bool:
    """Tell whether a road user would appear too near another for that one to do anything."""
    closing = abs(car.speed - other.speed * (car.cos * other.cos + car.sin * other.sin))
    length = other.length + 2 * (_SPACE + closing * _ENTRY_SECONDS + closing**2 / (4 * _BRAKING))
    own = Box(car.x, car.y, car.cos, car.sin, car.length, car.width)
    return gap(own, Box(other.x, other.y, other.cos, other.sin, length, other.width)) <= 0.0


@helper
def replay(road: Road, cars: Records, user: int, step: int, dt: float) -> None:
    """Move a road user to its track's next pose. From then on, it may have to drive by itself."""
    car = cars[user]
    if step < car.enters:
        return
    if car.present:
        if car.pose == car.last_pose:
            if road.poses[car.pose].drives_on:
                halt(car)
                return
            car.status, car.present = Status.GOAL.value, False
            return
        car.pose += 1
        pose, x, y, heading = road.poses[car.pose], car.x, car.y, car.heading
        car.acceleration = (pose.speed - car.speed) / dt
        place(car, pose.x, pose.y, pose.heading, pose.speed)
        car.last_x, car.last_y, car.last_heading = x, y, heading
    appears, car.present = not car.present, True
    if car.pose == car.last_pose and road.poses[car.pose].drives_on and car.reacts and not appears:
        car.pose = NONE
        return
    for index in range(len(cars)):
        other = cars[index]
        if other.present and other.pose == NONE and other.reacts:
            if appears and _crowds(car, other):
                car.status, car.present = Status.ENDED.value, False
                return
            if car.reacts and _in_the_way(road, car, other, dt):
                car.pose = NONE
                return
