"""Follow a route on any scene: the route as evenly spaced points, and pure pursuit along it."""

import math
from abc import abstractmethod

import numpy as np

from closecall.envs.core.driver import Driver
from closecall.envs.core.scene import Scene
from closecall.envs.core.world import Worlds
from closecall.envs.errors import InputError
from closecall.envs.jit.arrays import Floats, Record, Records, Singles
from closecall.envs.jit.kernels import inner
from closecall.envs.physics.geometry import clip, into_frame

POINTS = 64  # of a path, which is (POINTS, 4): x, y, and the cos and sin of its direction
SIGHT = 250.0  # m of its route that a driver looks at, at the most
GRIP = 7.0  # m/s² sideways, where the scene names no limit

# What the ego can do, in SI units. `braking` is positive.
ABILITIES = np.dtype(
    [
        *((name, "f8") for name in ("dt", "braking", "acceleration", "max_speed")),
        *((name, "f8") for name in ("wheelbase", "max_steering", "grip")),
        ("steers", "i8"),
    ]
)


class WorldDriver(Driver):
    """A driver that works out an acceleration and a steering angle from the world view."""

    reads_world = True

    def __init__(self, scene: Scene) -> None:
        self._scene = scene
        self._abilities = np.zeros(1, ABILITIES)
        self._abilities[0] = (
            *(scene.dt, -scene.min_acceleration, scene.max_acceleration),
            *(getattr(scene, name, usual) for name, usual in _USUAL.items()),
            scene.steers,
        )

    @abstractmethod
    def _drive(self, views: Records, routes: Floats, memory: Records, wishes: Floats) -> None:
        """Write an acceleration and a steering angle for each row."""

    def act(self, observations: Singles, memory: Records) -> Singles:
        raise InputError(f"{self.name} needs the world view, and has only an observation")

    def act_in_world(self, worlds: Worlds, observations: Singles, memory: Records) -> Singles:
        views, routes = self.look(worlds)
        self._drive(views, routes, memory, wishes := np.zeros((len(views), 2)))
        return self._scene.controls_for(views["own"], wishes[:, 0], wishes[:, 1])

    def look(self, worlds: Worlds) -> tuple[Records, Floats]:
        """Return each row's view, without those on another level of the road, and its route."""
        if len(worlds.seats) != 1:
            raise InputError(f"{self.name} drives the ego, and cannot be the traffic")
        views, cars, (seat,) = worlds.views(), worlds.vehicles, worlds.seats.tolist()
        if "z" in cars.dtype.names:
            dx, dy, dz = (cars[name] - cars[name][:, seat, None] for name in "xyz")
            views["users"]["present"] &= np.abs(dz) < 2.5 + 0.06 * np.hypot(dx, dy)
        routes = self._scene.routes(cars.take(seat, axis=1), seat, SIGHT)
        return views, np.require(routes, np.float64, ["C", "W"])


_USUAL = {
    "max_speed": 70.0,
    "wheelbase": 2.7,
    "max_steering": 0.6,
    "max_lateral_acceleration": GRIP,
}


@inner
def lay_route(route: Floats, user: Record, spacing: float, path: Floats) -> float:
    """Write the route as a path from abreast of a road user on, and return its length."""
    cos, sin = math.cos(user.heading), math.sin(user.heading)
    least, piece, past = math.inf, -1, 0.0
    for n in range(len(route) - 1):
        dx, dy = route[n + 1, 0] - route[n, 0], route[n + 1, 1] - route[n, 1]
        length = math.sqrt(dx**2 + dy**2)
        if length > 0.0:
            along, across = into_frame(user.x - route[n, 0], user.y - route[n, 1], dx, dy)
            along, across = along / length, across / length
            miss = max(-along, along - length, 0.0) ** 2 + across**2
            miss += 100.0 * (dx * cos + dy * sin < 0.0)  # where a route comes back past itself
            if miss < least:
                least, piece, past = miss, n, along
    x, y, point, left = user.x, user.y, 0, -past
    for n in range(piece, len(route) - 1 if piece >= 0 else piece):
        dx, dy = route[n + 1, 0] - route[n, 0], route[n + 1, 1] - route[n, 1]
        length = math.sqrt(dx**2 + dy**2)
        if length > 0.0:
            x, y, cos, sin = route[n + 1, 0], route[n + 1, 1], dx / length, dy / length
            left += length
            while point < POINTS and point * spacing <= left:
                back = left - point * spacing
                path[point, 0], path[point, 1], point = x - back * cos, y - back * sin, point + 1
    run_on(path, point, spacing, x - left * cos, y - left * sin, cos, sin)
    return left


@inner
def run_on(
    path: Floats, first: int, spacing: float, x: float, y: float, cos: float, sin: float
) -> None:
    """Fill a path from point `first` on with a straight line, and work out its directions."""
    for point in range(first, POINTS):
        path[point, 0], path[point, 1] = x + point * spacing * cos, y + point * spacing * sin
    for point in range(POINTS):
        before, after = max(point - 1, 0), min(point + 1, POINTS - 1)
        dx, dy = path[after, 0] - path[before, 0], path[after, 1] - path[before, 1]
        length = max(math.sqrt(dx**2 + dy**2), 1e-9)
        path[point, 2], path[point, 3] = dx / length, dy / length


@inner
def pose_on(path: Floats, place: float, offset: float) -> tuple[float, float, float, float]:
    """Return x, y, cos and sin at a place, counted in points, and some metres to the left of it."""
    point = int(clip(place, 0.0, POINTS - 2.0))
    a, b, share = path[point], path[point + 1], place - point
    turned = clip(share, 0.0, 1.0)
    cos, sin = a[2] + turned * (b[2] - a[2]), a[3] + turned * (b[3] - a[3])
    x, y = a[0] + share * (b[0] - a[0]), a[1] + share * (b[1] - a[1])
    return x - offset * sin, y + offset * cos, cos, sin


@inner
def offset_from(path: Floats, user: Record) -> float:
    """Return how far a road user is to the left of the start of its path."""
    return into_frame(user.x - path[0, 0], user.y - path[0, 1], path[0, 2], path[0, 3])[1]


@inner
def lookahead(speed: float) -> float:
    """Return the distance of the point for which a driver steers."""
    return 2.5 + 0.7 * speed


@inner
def pursue(ahead: float, left: float, speed: float, can: Record) -> float:
    """Return the tangent of the steering angle whose arc carries the centre through a point."""
    wanted = 2 * can.wheelbase * left / max(ahead**2 + ahead * can.wheelbase + left**2, 1e-6)
    most = min(math.tan(can.max_steering), can.wheelbase * can.grip / max(speed**2, 1e-6))
    return clip(wanted, -most, most)


@inner
def steer(path: Floats, spacing: float, user: Record, offset: float, can: Record) -> float:
    """Return the steering angle that follows a path, some metres to its left."""
    x, y, _, _ = pose_on(path, lookahead(abs(user.speed)) / spacing, offset)
    ahead, left = into_frame(x - user.x, y - user.y, math.cos(user.heading), math.sin(user.heading))
    return math.atan(pursue(ahead, left, user.speed, can))


@inner
def speed_for_bends(path: Floats, spacing: float, top: float, can: Record, speeds: Floats) -> None:
    """Write the speed at each point of a path from which every later bend can be taken at ease."""
    speeds[POINTS - 1], span = top, max(1, int(2.0 / spacing))
    for point in range(POINTS - 2, -1, -1):
        a, b = path[point], path[min(point + span, POINTS - 1)]
        curvature = abs(a[2] * b[3] - a[3] * b[2]) / (span * spacing) if can.steers else 0.0
        slowing = speeds[point + 1] ** 2 + 2 * 0.3 * can.braking * spacing
        speeds[point] = min(top, math.sqrt(min(slowing, 0.45 * can.grip / max(curvature, 1e-6))))
