"""Find who touched whom in a tick, and how much room each has before it touches somebody."""

from closecall.envs.core.state import NOBODY, Status
from closecall.envs.core.world import PEDESTRIAN
from closecall.envs.jit.arrays import Floats, Record, Records
from closecall.envs.jit.kernels import helper
from closecall.envs.maps.road_map import CLEARANCE
from closecall.envs.physics.collision import sweep, touched
from closecall.envs.physics.geometry import Box, box, into_frame, reach, time_to_contact
from closecall.envs.scenes.road_map.users import NONE

CLEAR = 8.0  # m: the clearance of one with nobody close by
_CLOSE = 1.0  # m round a body within which another may be close
_CRAWL = 6.0  # m/s under which the clearance is measured
_MARGIN = 0.1  # m on each side
_ACROSS = (0.8, 0.6)  # the direction to sort in: askew, since roads often follow the axes


@helper
def _note_clearance(car: Record, other: Record) -> None:
    along, across = into_frame(other.x - car.x, other.y - car.y, car.cos, car.sin)
    if car.kind == PEDESTRIAN and other.speed > _CRAWL:
        return  # it will have gone by
    if car.speed < _CRAWL and along > 0.0 and abs(across) < reach(box(car), box(other))[1] + 1.0:
        wide = Box(car.x, car.y, car.cos, car.sin, car.length, car.width + 2 * _MARGIN)
        # Its front moves the way that the wheels point.
        turn = car.steering * (car.kind != PEDESTRIAN)
        dx, dy = car.cos - turn * car.sin, car.sin + turn * car.cos
        room = time_to_contact(wide, box(other), -dx, -dy)
        if room == 0.0:  # within the margin already, where only real contact counts
            room = time_to_contact(box(car), box(other), -dx, -dy)
        car.clearance = min(car.clearance, room)


@helper
def _strike(car: Record, other: int) -> None:
    # A crash in the tick of arriving is still a crash.
    if car.struck == NOBODY and (car.status <= Status.GOAL or car.status == Status.ENDED):
        car.status, car.struck = Status.COLLISION.value, other


@helper
def _meet(cars: Records, one: int, two: int) -> None:
    car, other = cars[one], cars[two]
    # Pedestrians brush past each other, and recordings are too noisy to judge their own contacts.
    harmless = min(car.kind, other.kind) >= PEDESTRIAN or (car.pose != NONE and other.pose != NONE)
    if abs(car.z - other.z) > CLEARANCE or (harmless and car.kind == other.kind == PEDESTRIAN):
        return
    for a, b in ((one, two), (two, one)):
        _note_clearance(cars[a], cars[b])
    if not harmless and touched(sweep(car), sweep(other)):
        _strike(car, two)
        _strike(other, one)


@helper
def find_contacts(cars: Records, lows: Floats, radii: Floats) -> None:
    """Mark the crashes of one world, by sweeping across it. `lows` and `radii` are scratch."""
    for user in range(len(cars)):
        car = cars[user]
        travel = abs(car.x - car.last_x) + abs(car.y - car.last_y)
        radii[user] = car.length / 2 + car.width / 4 + travel + _CLOSE
        lows[user] = car.x * _ACROSS[0] + car.y * _ACROSS[1] - radii[user] if car.present else 1e300
        car.clearance = CLEAR
    # The order of the last tick is kept, so this insertion sort has next to nothing to do.
    for place in range(1, len(cars)):
        user = cars[place].order
        while place and lows[cars[place - 1].order] > lows[user]:
            cars[place].order = cars[place - 1].order
            place -= 1
        cars[place].order = user
    for place in range(len(cars)):
        one = cars[place].order
        car = cars[one]
        if not car.present:
            break
        for later in range(place + 1, len(cars)):
            two = cars[later].order
            if lows[two] > lows[one] + 2 * radii[one]:
                break
            other = cars[two]
            if (car.x - other.x) ** 2 + (car.y - other.y) ** 2 < (radii[one] + radii[two]) ** 2:
                _meet(cars, one, two)
