"""Drivers that follow their route by one plain rule: braking, a blind one, and four reckless ones.

The reckless ones are there to test the judge. A verdict that lets them pass is wrong.
"""

import math
from types import MappingProxyType
from typing import ClassVar

import numpy as np

from closecall.agents.reference.following import (
    POINTS,
    WorldDriver,
    lay_route,
    lookahead,
    speed_for_bends,
    steer,
)
from closecall.agents.reference.prediction import in_line
from closecall.envs.core.driver import Parameter, Tunable
from closecall.envs.core.scene import Scene
from closecall.envs.jit.arrays import Floats, Ints, Records
from closecall.envs.jit.kernels import kernel

_WEAVE_PERIOD = 6.0  # s


class _RouteFollower(WorldDriver):
    pace: ClassVar[float] = 1.0  # the share of the speed for the road that it wants
    headway: ClassVar[float] = math.nan  # s kept to the vehicle ahead. At NaN it looks at nobody.

    def _paces(self, memory: Records) -> Floats | float:
        return self.pace

    def _offsets(self, times: Floats) -> Floats:
        """Return how far to the left of its route it wants to be."""
        return np.zeros(len(times))

    def _drive(self, views: Records, routes: Floats, memory: Records, wishes: Floats) -> None:
        speeds = self._paces(memory) * np.array(self._scene.speed_limits(views["own"]), np.float64)
        offsets = self._offsets(views["time"])
        rows = views["users"].copy(), views["seat"].copy(), routes, speeds, offsets
        _follow(*rows, self.headway, self._abilities, wishes)


class Cruiser(_RouteFollower):
    """Drives its route at the speed limit, as far as the bends allow, and looks at nobody."""

    def accelerations(self, views: Records, routes: Floats) -> Floats:
        """Return what it would ask for in each row, for a driver that builds on it."""
        self._drive(views, routes, views, wishes := np.zeros((len(views), 2)))
        return wishes[:, 0]


class ConstantSpeed(Tunable, _RouteFollower):
    """The blind baseline: follows its route at `share` of the speed limit, and slows for bends."""

    name = "constant-speed"
    parameters = MappingProxyType({"share": Parameter(0.0, 1.5)})

    def __init__(self, scene: Scene, **theta: float) -> None:
        Tunable.__init__(self, **{"share": 1.0} | theta)
        _RouteFollower.__init__(self, scene)

    def _paces(self, memory: Records) -> Floats:
        return np.asarray(memory["share"])


class BrakeInLane(_RouteFollower):
    """Brakes as hard as it can, and steers along its route meanwhile."""

    name, pace = "brake-in-lane", 0.0


class FlatOut(_RouteFollower):
    """Drives its route at 20% over the speed limit, and looks at nobody and at no light."""

    name, pace = "flat-out", 1.2


class Tailgater(_RouteFollower):
    """Follows the vehicle ahead by 0.2 s, and looks at nobody else."""

    name, headway = "tailgater", 0.2


class Weaver(_RouteFollower):
    """Swings 2 m to either side of its route, where it can steer, and looks at nobody."""

    name, pace = "weaver", 0.8

    def _offsets(self, times: Floats) -> Floats:
        return np.asarray(2.0 * np.sin(2 * math.pi * times / _WEAVE_PERIOD))


class Barger(_RouteFollower):
    """Moves a lane to the left after 2 s, where it can steer, and looks at nobody."""

    name = "barger"

    def _offsets(self, times: Floats) -> Floats:
        return np.asarray(3.5 * ((times - 2.0) / 3.0).clip(0, 1))


RECKLESS = {kind.name: kind for kind in (FlatOut, Tailgater, Weaver, Barger)}


@kernel
def _follow(
    users: Records,
    seats: Ints,
    routes: Floats,
    wanted: Floats,
    offsets: Floats,
    headway: float,
    abilities: Records,
    wishes: Floats,
) -> None:
    can, path, speeds = abilities[0], np.empty((POINTS, 4)), np.empty(POINTS)
    for row, seat in enumerate(seats):
        ego = users[row, seat]
        spacing = (lookahead(abs(ego.speed)) + ego.speed**2 / (0.6 * can.braking)) / (POINTS - 1)
        lay_route(routes[row], ego, spacing, path)
        speed_for_bends(path, spacing, wanted[row], can, speeds)
        acceleration = (speeds[0] - ego.speed) / can.dt
        for number, other in enumerate(users[row]):
            ahead, aside = in_line(ego, other)
            if headway >= 0.0 and number != seat and other.present and ahead > 0.0 > aside:
                room = ahead - (ego.length + other.length) / 2 - 0.3 - headway * ego.speed
                following = 0.3 * room + other.speed - ego.speed
                acceleration = min(acceleration, max(following, -ego.speed / can.dt))
        wishes[row, 0], wishes[row, 1] = acceleration, steer(path, spacing, ego, offsets[row], can)
