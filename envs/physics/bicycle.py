"""The kinematic bicycle (Polack et al., 2017), with its axles equally far from the centre."""

import math

from closecall.envs.jit.arrays import Record
from closecall.envs.jit.kernels import inner
from closecall.envs.physics.geometry import clip

LIMITS = [
    ("dt", "f8"),
    ("wheelbase", "f8"),
    ("min_speed", "f8"),
    ("max_speed", "f8"),
    ("min_acceleration", "f8"),
    ("max_acceleration", "f8"),
    ("max_steering", "f8"),
]


@inner
def place(car: Record, x: float, y: float, heading: float, speed: float) -> None:
    """Put a vehicle at a pose, as if it had been there a tick ago too."""
    car.x, car.y, car.heading, car.speed = x, y, heading, speed
    car.cos, car.sin = math.cos(heading), math.sin(heading)
    car.last_x, car.last_y, car.last_heading = x, y, heading


@inner
def halt(car: Record) -> None:
    """Keep a vehicle where it is for a tick."""
    car.last_x, car.last_y, car.last_heading = car.x, car.y, car.heading
    car.speed = car.acceleration = 0.0


@inner
def pedal_for(acceleration: float, limits: Record) -> float:
    """Return the pedal, in [-1, 1], that asks for an acceleration."""
    full = limits.max_acceleration if acceleration > 0.0 else -limits.min_acceleration
    return clip(acceleration / full, -1.0, 1.0)


@inner
def drive(car: Record, pedal: float, wheel: float, limits: Record) -> None:
    """Move a vehicle through one tick, along the exact arc. Controls are clipped to [-1, 1]."""
    full = limits.max_acceleration if pedal > 0.0 else -limits.min_acceleration
    speed = car.speed + clip(pedal, -1.0, 1.0) * full * limits.dt
    speed = clip(speed, limits.min_speed, limits.max_speed)
    distance = (car.speed + speed) / 2 * limits.dt
    car.acceleration = (speed - car.speed) / limits.dt
    car.speed = speed
    car.steering = clip(wheel, -1.0, 1.0) * limits.max_steering

    tan_slip = math.tan(car.steering) / 2
    cos_slip = 1 / math.sqrt(1 + tan_slip**2)
    sin_slip = tan_slip * cos_slip
    half_turn = distance * sin_slip / limits.wheelbase
    chord = distance * (math.sin(half_turn) / half_turn if half_turn != 0.0 else 1.0)
    cos, sin = math.cos(car.heading + half_turn), math.sin(car.heading + half_turn)

    car.last_x, car.last_y, car.last_heading = car.x, car.y, car.heading
    car.x += chord * (cos * cos_slip - sin * sin_slip)
    car.y += chord * (sin * cos_slip + cos * sin_slip)
    car.heading += 2 * half_turn
    car.cos, car.sin = math.cos(car.heading), math.sin(car.heading)
