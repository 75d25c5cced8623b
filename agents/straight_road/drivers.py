"""The drivers of Tuncali and Fainekos, 3.1.1: the agents' controller and the ego's."""

import math
from types import MappingProxyType

import numpy as np

from closecall.envs.core.driver import Driver, Parameter, Tunable
from closecall.envs.jit.arrays import Record, Records, Singles
from closecall.envs.jit.kernels import inner, kernel
from closecall.envs.jit.threads import parallel_for
from closecall.envs.physics.bicycle import pedal_for
from closecall.envs.physics.geometry import Box, clip, time_to_contact
from closecall.envs.physics.neighbours import (
    OTHER_COS,
    OTHER_SIN,
    OTHER_SPEED,
    OTHER_X,
    OTHER_Y,
    PRESENT,
)
from closecall.envs.scenes.straight_road import Road
from closecall.envs.scenes.straight_road import observation as o
from closecall.envs.scenes.straight_road.dynamics import steering_limit
from closecall.envs.scenes.straight_road.scene import LANE

SPEED_GAIN = 2.0  # 1/s
ALPHA_GAIN, BETA_GAIN = 4.0, -1.0  # of move-to-pose, 1/s
ALIGN_FROM = 15.0  # m; from further away, the goal's heading counts for less
EDGE_MARGIN = 0.15  # m that drivers leave to the road's edge
EDGE_GAIN = 0.15  # rad toward that edge for each metre from it, at most

CRUISE, BRAKE, ACCELERATE = range(3)  # the ego's modes, each with a side to steer to, or none
LEFT, RIGHT = 1, -1
# Areas around the ego, as bits.
FRONT, FRONT_LEFT, FRONT_RIGHT, REAR_LEFT, REAR_RIGHT = (1 << bit for bit in range(5))
FRONT_DEPTH = 20.0  # m; a vehicle further ahead occupies no area


class MoveToPose(Driver):
    """Steers to each pose of its target path segment in turn, at the waypoint's speed."""

    name, drives = "waypoints", Road

    def __init__(self, scene: Road) -> None:
        self._scene = scene

    def act(self, observations: Singles, memory: Records) -> Singles:
        actions = np.empty((len(observations), 2), np.float32)
        parallel_for(_move_to_pose, len(actions), 128, observations, self._scene.rules, actions)
        return actions


class KeepLane(Driver):
    """Ordinary traffic: ignores its script, keeps to the nearest lane, and follows by IDM."""

    name, drives = "keep-lane", Road

    def __init__(self, scene: Road) -> None:
        self._scene = scene

    def act(self, observations: Singles, memory: Records) -> Singles:
        scene, actions = self._scene, np.empty((len(observations), 2), np.float32)
        road = scene.rules, scene.lanes, scene.car_length, scene.target_speed
        parallel_for(_keep_lane, len(actions), 128, observations, *road, actions)
        return actions


class Evasive(Tunable):
    """Keeps its lane and speed, and brakes, speeds up or swerves when it expects a collision.

    Args:
        scene: Gives the limits and the vehicles' size.
        theta: Values for any of the parameters. It expects a collision when the TTC is under
            `horizon`, with its own size grown by `margin` all round. It swerves by `swerve`
            metres, goes back to cruising after `hold` quiet seconds, and steers with Stanley's
            gain `stanley`.
    """

    name, drives = "evasive", Road
    parameters = MappingProxyType(
        {
            "horizon": Parameter(0.5, 5.0),
            "margin": Parameter(0.0, 1.0),
            "swerve": Parameter(0.0, 4.0),
            "hold": Parameter(0.1, 3.0),
            "stanley": Parameter(0.5, 5.0, log=True),
        }
    )
    remembers = ("mode", "side", "quiet")

    def __init__(self, scene: Road, **theta: float) -> None:
        defaults = {"horizon": 2.0, "margin": 0.2, "swerve": 3.0, "hold": 1.0, "stanley": 1.5}
        super().__init__(**defaults | theta)
        self._scene = scene

    def act(self, observations: Singles, memory: Records) -> Singles:
        scene, actions = self._scene, np.empty((len(observations), 2), np.float32)
        car = scene.rules, scene.car_length, scene.car_width
        parallel_for(_evade, len(actions), 128, observations, memory, *car, actions)
        return actions


@inner
def _wheel(steering: float, speed: float, rules: Record) -> float:
    return clip(steering / steering_limit(speed, rules), -1.0, 1.0)


@inner
def _on_the_road(wheel: float, seen: Singles, rules: Record) -> float:
    """Return the nearest wheel from which the vehicle can still straighten up before an edge."""
    if rules.edge == math.inf:
        return wheel
    speed, y, heading = seen[o.SPEED] * o.FAST, seen[o.Y] * o.NEAR, np.float64(seen[o.HEADING])
    reach = (rules.car_width + rules.car_length * abs(math.sin(heading))) / 2 + EDGE_MARGIN
    for side in (LEFT, RIGHT):
        room = rules.edge - reach - side * y
        sideways = math.sqrt(rules.max_lateral_acceleration / 2 * max(room, 0.0))
        steepest = min(EDGE_GAIN * room, sideways / max(speed, 1.0))
        wheel = side * min(side * wheel, _wheel(steepest - side * heading, speed, rules))
    return wheel


@kernel
def _move_to_pose(
    first: int, end: int, observations: Singles, rules_array: Records, actions: Singles
) -> None:
    rules = rules_array[0]
    for row in range(first, end):
        seen = observations[row]
        speed, dx, dy = (
            seen[o.SPEED] * o.FAST,
            seen[o.TARGET_DX] * o.FAR,
            seen[o.TARGET_DY] * o.NEAR,
        )
        bearing = math.atan2(dy, dx)
        alpha, beta = bearing - seen[o.HEADING], seen[o.TARGET_HEADING] - bearing
        turn_rate = ALPHA_GAIN * alpha + BETA_GAIN * beta * min(1.0, (ALIGN_FROM / dx) ** 2)
        actions[row, 0] = pedal_for(SPEED_GAIN * (seen[o.TARGET_SPEED] * o.FAST - speed), rules)
        steering = math.atan2(turn_rate * rules.wheelbase, max(speed, 1.0))
        actions[row, 1] = _on_the_road(_wheel(steering, speed, rules), seen, rules)


@inner
def stanley(off: float, heading: float, speed: float, gain: float, rules: Record) -> float:
    """Return the wheel for the heading's error and the front axle's distance from a line."""
    off -= rules.wheelbase / 2 * math.sin(heading)
    return _wheel(math.atan2(gain * off, speed + 1.0) - heading, speed, rules)


@kernel
def _keep_lane(
    first: int,
    end: int,
    observations: Singles,
    rules_array: Records,
    lanes: int,
    length: float,
    cruise: float,
    actions: Singles,
) -> None:
    rules, middle = rules_array[0], (lanes - 1) / 2
    for row in range(first, end):
        seen = observations[row]
        speed, y, crowding = seen[o.SPEED] * o.FAST, seen[o.Y] * o.NEAR, 0.0
        for at in range(o.OWN_SIZE, len(seen), o.OTHER_SIZE):
            ahead, aside = seen[at + OTHER_X] * o.FAR, seen[at + OTHER_Y] * o.FAR
            if seen[at + PRESENT] and ahead > 0.0 and abs(aside) < 0.7 * LANE:
                closing = speed - seen[at + OTHER_SPEED] * o.FAST * seen[at + OTHER_COS]
                wanted = 2.0 + max(0.0, speed * 0.6 + speed * closing / 6)
                crowding = max(crowding, (wanted / max(ahead - length, 0.1)) ** 2)
        share = 1 - (speed / max(cruise, 0.1)) ** 4 - crowding
        centre = (clip(np.rint(y / LANE + middle), 0.0, lanes - 1.0) - middle) * LANE
        actions[row, 0] = pedal_for(rules.max_acceleration * share, rules)
        actions[row, 1] = stanley(centre - y, np.float64(seen[o.HEADING]), speed, 0.5, rules)


@inner
def _survey(seen: Singles, own: Record, length: float, width: float) -> tuple[int, int, int]:
    """Return the area of the soonest expected collision, all areas at risk, and those occupied."""
    ego = Box(0.0, 0.0, 1.0, 0.0, length + 2 * own.margin, width + 2 * own.margin)
    soonest, worst, risky, occupied = own.horizon, 0, 0, 0
    for at in range(o.OWN_SIZE, len(seen), o.OTHER_SIZE):
        if not seen[at + PRESENT]:
            break
        x, y = seen[at + OTHER_X] * o.FAR, seen[at + OTHER_Y] * o.FAR
        if x < 0.0:
            area = REAR_LEFT if y > 0.0 else REAR_RIGHT
        elif abs(y) < width and x > length:
            area = FRONT
        else:
            area = FRONT_LEFT if y > 0.0 else FRONT_RIGHT
        occupied |= area if x < FRONT_DEPTH else 0
        # A vehicle alongside is in the way of a swerve from both ends.
        occupied |= (FRONT_LEFT | REAR_LEFT) * int(seen[at + o.BY_LEFT])
        occupied |= (FRONT_RIGHT | REAR_RIGHT) * int(seen[at + o.BY_RIGHT])

        cos, sin = np.float64(seen[at + OTHER_COS]), np.float64(seen[at + OTHER_SIN])
        speed = seen[at + OTHER_SPEED] * o.FAST
        vx, vy = speed * cos - seen[o.SPEED] * o.FAST, speed * sin
        ttc = time_to_contact(ego, Box(x, y, cos, sin, length, width), vx, vy)
        risky |= area if ttc < own.horizon else 0
        if ttc < soonest:
            soonest, worst = ttc, area
    return worst, risky, occupied


@inner
def respond(worst: int, risky: int, occupied: int) -> tuple[int, int]:
    """Return the mode, and the side to steer to, for a collision expected in the area `worst`."""
    if worst == FRONT:
        return BRAKE, LEFT if not occupied & REAR_LEFT else RIGHT * (not occupied & REAR_RIGHT)
    away = RIGHT if worst & (FRONT_LEFT | REAR_LEFT) else LEFT
    front, rear = (FRONT_RIGHT, REAR_RIGHT) if away == RIGHT else (FRONT_LEFT, REAR_LEFT)
    if worst & (REAR_LEFT | REAR_RIGHT) and not occupied & FRONT:
        if not occupied & front:
            return ACCELERATE, away
        if not risky & front:
            return ACCELERATE, 0
    return BRAKE, away * (not occupied & rear)


@kernel
def _evade(
    first: int,
    end: int,
    observations: Singles,
    memory: Records,
    rules_array: Records,
    length: float,
    width: float,
    actions: Singles,
) -> None:
    rules = rules_array[0]
    for row in range(first, end):
        seen, own = observations[row], memory[row]
        worst, risky, occupied = _survey(seen, own, length, width)
        own.quiet = 0.0 if worst else own.quiet + rules.dt
        if worst:
            own.mode, own.side = respond(worst, risky, occupied)
        elif own.quiet >= own.hold:
            own.mode, own.side = CRUISE, 0
        elif own.side and occupied & (FRONT_LEFT if own.side == LEFT else FRONT_RIGHT):
            own.mode, own.side = BRAKE, 0  # the area that it was swerving into has filled

        speed = seen[o.SPEED] * o.FAST
        cruise = pedal_for(SPEED_GAIN * (seen[o.TARGET_SPEED] * o.FAST - speed), rules)
        actions[row, 0] = cruise if own.mode == CRUISE else -1.0 if own.mode == BRAKE else 1.0
        off = seen[o.TARGET_DY] * o.NEAR + own.side * own.swerve
        wheel = stanley(off, np.float64(seen[o.HEADING]), speed, own.stanley, rules)
        actions[row, 1] = _on_the_road(wheel, seen, rules)
