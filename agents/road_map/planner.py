"""The rule-based planner. It drives from the observation alone."""

from types import MappingProxyType

import numpy as np

from closecall.agents.road_map import driving
from closecall.envs.core.driver import Parameter, Tunable
from closecall.envs.core.world import CYCLIST
from closecall.envs.jit.arrays import Floats, Record, Records, Singles
from closecall.envs.jit.kernels import helper, kernel
from closecall.envs.jit.threads import parallel_for
from closecall.envs.physics.bicycle import pedal_for
from closecall.envs.scenes.road_map import RoadScene, steering
from closecall.envs.scenes.road_map.perception import observation as o
from closecall.envs.scenes.road_map.perception.sensing import Ahead, Beside

_DEFAULTS = {
    "speed_share": 1.0,
    "headway": 1.2,
    "standing_gap": 2.5,
    "acceleration": 2.0,
    "braking": 2.0,
    "accepted_gap": 1.5,
    "change_headway": 0.9,
    "change_gain": 2.5,
}


class RuleBased(Tunable):
    """Follows its route and its leader, stops for lights, gives way, overtakes and merges."""

    name, drives = "rule-based", RoadScene
    parameters = MappingProxyType(
        {
            "speed_share": Parameter(0.5, 1.2),
            "headway": Parameter(0.5, 3.0),
            "standing_gap": Parameter(1.0, 6.0),
            "acceleration": Parameter(1.0, 3.0),
            "braking": Parameter(1.0, 3.0),
            "accepted_gap": Parameter(0.0, 5.0),
            "change_headway": Parameter(0.3, 2.5),
            "change_gain": Parameter(0.5, 10.0),
        }
    )
    remembers = ("side", "rests")

    def __init__(self, scene: RoadScene, **theta: float) -> None:
        super().__init__(**_DEFAULTS | theta)
        self._scene = scene

    def act(self, observations: Singles, memory: Records) -> Singles:
        return act_on_observations(self._scene, observations, memory)


def near_side(scene: RoadScene) -> int:
    """Return the side that traffic keeps to: 1 for the left, and -1 for the right."""
    return 1 if scene.road_map.drives_on == "left" else -1


def act_on_observations(scene: RoadScene, observations: Singles, styles: Records) -> Singles:
    """Return the actions of drivers with some styles."""
    actions = np.empty((len(observations), 2), np.float32)
    arguments = np.ascontiguousarray(observations), styles, scene.rules, near_side(scene), actions
    parallel_for(_plan, len(actions), 256, *arguments)
    return actions


@helper
def _beside(seen: Floats, side: float) -> Beside:
    at = o.LEFT if side > 0 else o.RIGHT
    return Beside(seen[at], seen[at + 1], seen[at + 2], seen[at + 3], seen[at + 4])


@helper
def _choose_lane(seen: Floats, ahead: Ahead, style: Record, near: int, dt: float) -> None:
    speed, offset, needed = seen[o.SPEED], seen[o.OFFSET], seen[o.CHANGE_SIDE]
    style.rests -= dt
    if style.side:
        arrived = style.side * offset < -steering.OVER
        if arrived or not driving.goes_on(_beside(seen, style.side), speed, offset, style):
            style.side, style.rests = 0.0, driving.REST
    elif style.rests <= 0.0 and abs(offset) < steering.OVER / 2:
        for side in (-near, near):
            beside, urgent = _beside(seen, side), side == needed
            free = seen[o.KIND] < CYCLIST and driving.wants_lane(
                ahead, beside, speed, side == near, style
            )
            if (urgent or free) and driving.may_begin(ahead, beside, speed, urgent, style):
                style.side = side
                return


@helper
def _decide(seen: Floats, style: Record, limits: Record, near: int, action: Singles) -> None:
    at, speed = o.AHEAD, seen[o.SPEED]
    bodies = seen[at], seen[at + 1], seen[at + 2]
    ahead = Ahead(
        *bodies, seen[at + 3], round(seen[at + 4]), seen[at + 5], seen[at + 6], seen[at + 7]
    )
    _choose_lane(seen, ahead, style, near, limits.dt)
    acceleration = min(
        driving.cruising(ahead.pace, speed, style),
        driving.keeping_clear(ahead, speed, seen[o.CLEAR], style),
        driving.heeding_line(ahead, speed, style),
        driving.giving_way(ahead, speed, style),
        driving.before_lane_ends(seen[o.CHANGE_ROOM], speed, style.side != 0),
    )
    side = style.side or (seen[o.CHANGE_SIDE] if seen[o.CHANGE_ROOM] < driving.NOWHERE else 0.0)
    if side:
        acceleration = min(acceleration, driving.making_room(_beside(seen, side), speed, style))
    aim, kind = (seen[o.AIM_AHEAD], seen[o.AIM_LEFT]), round(seen[o.KIND])
    action[0] = pedal_for(acceleration, limits)
    action[1] = steering.wheel_for(*aim, seen[o.OFFSET], speed, style.side, kind, limits)


@kernel
def _plan(
    first: int,
    end: int,
    observations: Singles,
    styles: Records,
    rules: Records,
    near: int,
    actions: Singles,
) -> None:
    seen = np.empty(o.ROUTE)
    for row in range(first, end):
        for at in range(o.ROUTE):
            seen[at] = observations[row, at] * o.SCALES[at]
        kind = min(max(round(seen[o.KIND]), 0), len(rules) - 1)
        _decide(seen, styles[row], rules[kind], near, actions[row])
