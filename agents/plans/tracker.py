"""Follow waypoints: pure pursuit for the wheel, and the distance and speed ahead for the pedal."""

import math
from collections.abc import Sequence

import numpy as np

from closecall.agents.plans.curve import KNOT, lay, locate, point_at, progress_at
from closecall.envs.core.scene import DiscreteScene, Scene
from closecall.envs.core.state import LONE_BODY
from closecall.envs.jit.arrays import Floats, Ints, Mask, Record, Records, Singles
from closecall.envs.jit.kernels import inner, kernel
from closecall.envs.physics.bicycle import LIMITS, drive, pedal_for
from closecall.envs.physics.geometry import clip

TOLERANCE = 0.5  # m by which the ego may miss a trajectory that counts as feasible
CHECKED = 5.0  # s of a trajectory that are checked for that
_PREVIEW = 0.25  # s: the wheel aims this far ahead, and the pedal twice as far
_NEAREST_AIM = 0.8  # m
_RETURN = 2.0  # m/s² across, with which it comes back to a path that it is far from
_LEAD = 10.0  # m ahead of its schedule that the ego is looked for, on a path that may loop
_LIMITS = np.dtype([*LIMITS, ("max_lateral_acceleration", "f8")])


class Tracker:
    """Turns what planners ask for in SI units into a scene's controls, for a batch of vehicles.

    A plan is what `Waypoints.packed` returns. Where a vehicle cannot steer, it keeps to its path,
    and follows only the plan's distances.
    """

    def __init__(self, scene: Scene) -> None:
        self._scene = scene
        lacking = {"wheelbase": 1.0, "max_lateral_acceleration": getattr(scene, "grip", math.inf)}
        values = {n: getattr(scene, n, lacking.get(n, math.inf)) for n in _LIMITS.names or ()}
        values |= {"min_speed": 0.0} | ({} if scene.steers else {"max_steering": 0.0})
        self._limits = np.array([tuple(values.values())], _LIMITS)

    def control(self, cars: Records, acceleration: Floats, steering: Floats) -> Singles:
        """Return the controls for accelerations and steering angles. Braking ends at a halt."""
        if not isinstance(self._scene, DiscreteScene):  # which would round it to a creep
            acceleration = np.maximum(acceleration, -cars["speed"] / self._scene.dt)
        return self._scene.controls_for(cars, acceleration, steering)

    def follow(self, cars: Records, plans: Sequence[bytes], ages: Floats) -> Singles:
        """Return the controls that follow plans which were made `ages` seconds ago."""
        return self.control(cars, *_follow(_bodies(cars), *_joined(plans), ages, self._limits))

    def stop(self, cars: Records, seat: int) -> Singles:
        """Return the controls that brake fully, and keep each vehicle's distance from its route."""
        steering, scene = np.zeros(len(cars)), self._scene
        if scene.steers:
            routes = np.array(scene.routes(cars, seat, 30.0), order="C")
            steering = _keep_beside(_bodies(cars), routes, self._limits)
        return self.control(cars, np.full(len(cars), scene.min_acceleration), steering)

    def infeasible(self, cars: Records, plans: Sequence[bytes]) -> Mask:
        """Tell which new plans a vehicle, within its limits, would miss by over `TOLERANCE`."""
        return _misses(_bodies(cars), *_joined(plans), self._limits) > TOLERANCE


def _bodies(cars: Records) -> Records:
    """Return vehicles as records of one type, so that the kernels compile once for all scenes."""
    bodies = np.zeros(len(cars), LONE_BODY)
    for name in ("x", "y", "heading", "cos", "sin", "speed"):
        bodies[name] = cars[name]
    return bodies


def _joined(plans: Sequence[bytes]) -> tuple[Floats, Ints]:
    """Return the waypoints of all plans, and where those of each begin and end."""
    bounds = np.cumsum([0, *map(len, plans)]) // 24
    return np.frombuffer(b"".join(plans)).reshape(-1, 3), bounds


@kernel
def _curve(waypoints: Floats, car: Record, age: float) -> tuple[Records, float]:
    """Return the knots of a plan, and the metres by which it turns back."""
    knots, rows = np.empty(max(len(waypoints), 2), KNOT), np.empty((max(len(waypoints), 2), 3))
    rows[0, 0], rows[0, 1], rows[0, 2] = age, car.x, car.y  # a lone waypoint is reached from here
    rows[len(rows) - len(waypoints) :] = waypoints
    return knots, lay(rows, car, knots)


@inner
def _steering(car: Record, x: float, y: float, limits: Record) -> float:
    """Return the angle at which the bicycle's centre drives an arc through a point."""
    ahead = (x - car.x) * car.cos + (y - car.y) * car.sin
    left = (y - car.y) * car.cos - (x - car.x) * car.sin
    return math.atan2(2 * left, ahead + (ahead**2 + left**2) / limits.wheelbase)


@inner
def _acceleration(knots: Records, now: float, s: float, speed: float, limits: Record) -> float:
    """Return the first of two equally long accelerations that meet the curve's place and speed."""
    half = max(_PREVIEW, limits.dt, (knots[0].time - now) / 2)
    goal, goal_speed = progress_at(knots, now + 2 * half)
    return float((goal - s - (3 * speed + goal_speed) / 2 * half) / half**2)


@inner
def _track(knots: Records, now: float, car: Record, limits: Record) -> tuple[float, float]:
    """Return the acceleration and the steering angle that follow a curve."""
    s, offset = locate(knots, car.x, car.y, max(progress_at(knots, now)[0], 0.0) + _LEAD)
    seconds = max(_PREVIEW, 1.5 * limits.dt, math.sqrt(2 * abs(offset) / _RETURN))
    reach = max(_NEAREST_AIM, car.speed * seconds, 3 * abs(offset))
    x, y, _, _ = point_at(knots, max(s + reach, 0.0))
    return _acceleration(knots, now, s, car.speed, limits), _steering(car, x, y, limits)


@kernel
def _follow(
    cars: Records, waypoints: Floats, bounds: Ints, ages: Floats, limits: Records
) -> tuple[Floats, Floats]:
    acceleration, steering = np.empty(len(cars)), np.empty(len(cars))
    for row, car in enumerate(cars):
        knots, _ = _curve(waypoints[bounds[row] : bounds[row + 1]], car, ages[row])
        acceleration[row], steering[row] = _track(knots, ages[row], car, limits[0])
    return acceleration, steering


@kernel
def _keep_beside(cars: Records, routes: Floats, limits: Records) -> Floats:
    steering = np.empty(len(cars))
    for row, car in enumerate(cars):
        route = routes[row]
        nearest = np.hypot(route[:-1, 0] - car.x, route[:-1, 1] - car.y).argmin()
        ahead = route[max(nearest - 1, 0) :]  # so that it sets out the way that the vehicle faces
        waypoints, knots = np.empty((len(ahead), 3)), np.empty(len(ahead), KNOT)
        waypoints[:, 0], waypoints[:, 1:] = np.arange(len(ahead)), ahead
        lay(waypoints, car, knots)
        s, offset = locate(knots, car.x, car.y, math.inf)
        reach = max(_NEAREST_AIM, 2 * _PREVIEW * car.speed, 2 * limits[0].dt * car.speed)
        x, y, dx, dy = point_at(knots, s + reach)
        steering[row] = _steering(car, x - offset * dy, y + offset * dx, limits[0])
    return steering


@kernel
def _misses(cars: Records, waypoints: Floats, bounds: Ints, limits_array: Records) -> Floats:
    """Drive each plan ahead of time, and return the most metres by which it is missed."""
    limits, misses = limits_array[0], np.empty(len(cars))
    for row, car in enumerate(cars):
        knots, miss = _curve(waypoints[bounds[row] : bounds[row + 1]], car, 0.0)
        s, _ = locate(knots, car.x, car.y, _LEAD)
        for tick in range(int(min(knots[-1].time, CHECKED) / limits.dt + 1e-9) + 1):
            now, speed = tick * limits.dt, car.speed
            planned, _ = progress_at(knots, now)
            if limits.max_steering > 0.0:
                x, y, _, _ = point_at(knots, planned)
                apart = math.hypot(x - car.x, y - car.y)
                acceleration, steering = _track(knots, now, car, limits)
                grip = math.atan2(limits.wheelbase * limits.max_lateral_acceleration, speed**2)
                wheel = clip(steering, -grip, grip) / limits.max_steering
            else:
                apart, wheel = abs(planned - s), 0.0
                acceleration = _acceleration(knots, now, s, speed, limits)
            miss = max(miss, apart) if now >= knots[0].time else miss
            drive(car, pedal_for(acceleration, limits), wheel, limits)
            s += (speed + car.speed) / 2 * limits.dt
        misses[row] = miss
    return misses
