"""Kernels of `-v1`, in which a vehicle sees where it must give way, and every start is fair."""

import math

import numpy as np

from closecall.envs.core.state import Status
from closecall.envs.jit.arrays import Floats, Records, Singles
from closecall.envs.jit.kernels import kernel
from closecall.envs.physics import giving_way as w
from closecall.envs.physics.geometry import box, gap
from closecall.envs.physics.neighbours import finish
from closecall.envs.scenes.lane_graph.dynamics import HARDEST, SPACING
from closecall.envs.scenes.lane_graph.paths import HERE, SLOTS, WINDOW, point_at
from closecall.envs.scenes.lane_graph.risk import LEAST_GAP, RANGE, write_leader

LEAST_ROUTE = 30.0  # m from the ego's start to any exit
START_REACTION = 0.75  # s for which every vehicle can keep its first speed
_SPAN = round(2 * WINDOW / w.STEP)  # steps over which a pose is the mean


@kernel
def _look_ahead(cars: Records, outlooks: Records, points: Floats) -> None:
    """Write each vehicle's way, as the poses that `go_on` will give it, and its claim."""
    for index, car in enumerate(cars):
        if not car.present:
            continue
        for n in range(w.PIECES + _SPAN):
            points[n, 0], points[n, 1] = point_at(car, car.progress - WINDOW + n * w.STEP)
        own = outlooks[index]
        way, own.known, own.claim = own.way, w.PIECES, w.claim(car, HARDEST)
        way[0, w.X], way[0, w.Y], way[0, w.COS], way[0, w.SIN] = car.x, car.y, car.cos, car.sin
        for n in range(1, w.PIECES):
            for axis in (w.X, w.Y):
                total = (points[n, axis] + points[n + _SPAN, axis]) / 2
                for inside in range(n + 1, n + _SPAN):
                    total += points[inside, axis]
                way[n, axis] = total / _SPAN
            dx, dy = points[n + _SPAN, 0] - points[n, 0], points[n + _SPAN, 1] - points[n, 1]
            length = max(math.sqrt(dx**2 + dy**2), 1e-9)
            way[n, w.COS], way[n, w.SIN] = dx / length, dy / length


@kernel
def observe(first: int, end: int, vehicles: Records, bounds: Singles, out: Singles) -> None:
    """Replace the leader in each observation by what the vehicle must stay behind."""
    outlooks, points = w.new_outlooks(vehicles.shape[1]), np.empty((w.PIECES + _SPAN, 2))
    for world in range(first, end):
        cars = vehicles[world]
        _look_ahead(cars, outlooks, points)
        w.give_way(cars, outlooks, HARDEST)
        for index, car in enumerate(cars):
            own, seen = outlooks[index], out[world, index]
            apart = min(max(own.gap, LEAST_GAP), RANGE)
            write_leader(seen, apart, car.speed - own.speed, own.acceleration)
            finish(seen, len(seen), bounds)


@kernel
def make_fair(first: int, end: int, vehicles: Records) -> None:
    """Leave out vehicles that start on others, and slow the rest until each can stop in time."""
    outlooks, points = w.new_outlooks(vehicles.shape[1]), np.empty((w.PIECES + _SPAN, 2))
    for world in range(first, end):
        cars = vehicles[world]
        for index, car in enumerate(cars):
            for other in cars[:index]:
                if car.present and other.present and gap(box(car), box(other)) <= SPACING:
                    car.present, car.status = False, Status.ENDED.value
        ego = cars[0]
        for slot in range(SLOTS - 1, HERE, -1):  # nor may its exit be out of the ego's hands
            if ego.path[slot] < 0 <= ego.path[slot - 1]:
                left = ego.arcs[slot - 2] - ego.progress
                ego.speed = min(ego.speed, w.safe_speed(left, 0.0, HARDEST, 0.0))
        for _ in range(4 * len(cars)):
            _look_ahead(cars, outlooks, points)
            w.give_way(cars, outlooks, HARDEST)
            settled = True
            for index, car in enumerate(cars):
                own = outlooks[index]
                fastest = w.safe_speed(own.gap, own.speed, HARDEST, START_REACTION)
                if car.present and fastest < car.speed:
                    car.speed, settled = fastest, False
            if settled:
                break
