"""What the adversary may make a road user do, and the bounds within which it stays."""

import math

from closecall.envs.jit.arrays import Floats, Ints, Record, Records
from closecall.envs.jit.kernels import helper, kernel
from closecall.envs.physics.geometry import into_frame

MANOEUVRES = ("push_on", "keep_going", "brake", "brake_hard", "move_left", "move_right")
PUSH_ON, KEEP_GOING, BRAKE, BRAKE_HARD, MOVE_LEFT, MOVE_RIGHT = range(len(MANOEUVRES))

MOST_USERS, MOST_MANOEUVRES = 2, 4  # in a test
SECONDS = 3.0  # that a manoeuvre lasts, unless another follows it
FIRST_SECOND = 1.0  # s at the start without any, so that no test is lost before it begins
_PUSHING, _BRAKING, _HARD = 2.0, 3.0, 6.0  # m/s²
_CLEAR = 0.5  # m that it leaves to a body in its way


@helper
def _must_brake(cars: Records, car: Record) -> bool:
    """Tell whether only hard braking now keeps a vehicle off a body that is straight ahead."""
    for other in cars:
        ahead, left = into_frame(other.x - car.x, other.y - car.y, car.cos, car.sin)
        cos, sin = into_frame(other.cos, other.sin, car.cos, car.sin)
        gap = ahead - (car.length + other.length * abs(cos) + other.width * abs(sin)) / 2
        reach = (car.width + other.length * abs(sin) + other.width * abs(cos)) / 2
        if other.present and ahead > 0.0 and abs(left) < reach:
            away = max(other.speed * cos, 0.0)
            if gap - _CLEAR < 0.4 * car.speed + (car.speed**2 - away**2) / _HARD:
                return True
    return False


@kernel
def accelerate(
    vehicles: Records, worlds: Ints, seats: Ints, manoeuvres: Ints, tops: Floats, out: Floats
) -> None:
    """Write the acceleration of some vehicles in their manoeuvres, given their top speeds.

    It is NaN where ordinary driving decides. Nobody drives on into a body that is in its way.
    """
    for n, manoeuvre in enumerate(manoeuvres):
        cars = vehicles[worlds[n]]
        car = cars[seats[n]]
        if manoeuvre >= MOVE_LEFT:
            out[n] = math.nan
        elif manoeuvre == BRAKE_HARD or _must_brake(cars, car):
            out[n] = -_HARD
        elif manoeuvre == BRAKE:
            out[n] = -_BRAKING
        else:
            wanted = tops[n] if manoeuvre == PUSH_ON else min(car.speed, tops[n])
            out[n] = min(max(2 * (wanted - car.speed), -_BRAKING), _PUSHING)
