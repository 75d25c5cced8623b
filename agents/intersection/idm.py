"""The planner under test of Nishiyama et al. (2020), V-B: IDM with an attentional fan."""

import math
from types import MappingProxyType

import numpy as np

from closecall.envs.core.driver import Parameter, Tunable
from closecall.envs.jit.arrays import Record, Records, Singles
from closecall.envs.jit.kernels import inner, kernel
from closecall.envs.jit.threads import parallel_for
from closecall.envs.physics.bicycle import pedal_for
from closecall.envs.physics.geometry import clip
from closecall.envs.physics.neighbours import (
    OTHER_COS,
    OTHER_SIN,
    OTHER_SPEED,
    OTHER_X,
    OTHER_Y,
    PRESENT,
)
from closecall.envs.scenes.intersection import Intersection
from closecall.envs.scenes.intersection import observation as o

FAN_RADIUS = 20.0  # m
JAM_GAP = 2.0  # m
HEADWAY = 1.6  # s
_LEAST_GAP = 0.1  # m; keeps the braking term finite beside a vehicle


class IDM(Tunable):
    """Follows its route, and brakes for the nearest vehicle inside that vehicle's fan.

    Args:
        scene: Gives the limits of speed, acceleration and steering.
        d_idm: IDM's desired deceleration, in m/s². A lower value brakes earlier.
        phi_max: The fan's full angle for a vehicle that cuts toward the ego's path, in rad.
        phi_min: Its angle for one that does not.
    """

    name, drives = "idm", Intersection
    parameters = MappingProxyType(
        {
            "d_idm": Parameter(0.1, 10.0, log=True),
            "phi_max": Parameter(math.pi / 2, 2 * math.pi),
            "phi_min": Parameter(math.pi / 12, math.pi / 2),
        }
    )

    def __init__(
        self,
        scene: Intersection,
        *,
        d_idm: float = 0.5,
        phi_max: float = 3.142,
        phi_min: float = 0.524,
    ) -> None:
        self._scene = scene
        super().__init__(d_idm=d_idm, phi_max=phi_max, phi_min=phi_min)

    def act(self, observations: Singles, memory: Records) -> Singles:
        actions = np.empty((len(observations), 2), np.float32)
        arguments = observations, memory, self._scene.rules, self._scene.car_length, actions
        parallel_for(_act, len(observations), 128, *arguments)
        return actions


@inner
def _attend(seen: Singles, theta: Record, max_speed: float) -> tuple[float, float]:
    """Return the distance of the attentional vehicle, or infinity, and how fast it shrinks."""
    for at in range(o.OWN_SIZE, len(seen), o.OTHER_SIZE):  # nearest first
        x, y = seen[at + OTHER_X] * o.FAR, seen[at + OTHER_Y] * o.FAR
        distance = math.sqrt(x**2 + y**2)
        if not seen[at + PRESENT] or distance > FAN_RADIUS:
            break
        speed = seen[at + OTHER_SPEED] * o.FAST
        vx, vy = speed * seen[at + OTHER_COS], speed * seen[at + OTHER_SIN]
        cutting_in = clip((-vy if y > 0.0 else vy) / (max_speed / 2), 0.0, 1.0)
        psi = theta.phi_min + (theta.phi_max - theta.phi_min) * cutting_in
        if abs(math.atan2(y, x)) <= psi / 2:
            closing = (seen[o.SPEED] * o.FAST - vx) * x - vy * y
            return distance, closing / max(distance, _LEAST_GAP)
    return math.inf, 0.0


@inner
def steer_to(seen: Singles, aside: float, rules: Record) -> float:
    """Return the wheel that carries the rear axle `aside` to the left of the route's next point."""
    x, y = seen[o.ROUTE_X] * o.NEAR + rules.wheelbase / 2, seen[o.ROUTE_Y] * o.NEAR + aside
    steering = math.atan2(2 * rules.wheelbase * y, x**2 + y**2)
    return clip(steering / rules.max_steering, -1.0, 1.0)


@kernel
def _act(
    first: int,
    end: int,
    observations: Singles,
    memory: Records,
    rules_array: Records,
    car_length: float,
    actions: Singles,
) -> None:
    rules = rules_array[0]
    for row in range(first, end):
        seen, theta = observations[row], memory[row]
        speed = seen[o.SPEED] * o.FAST
        distance, closing = _attend(seen, theta, rules.max_speed)
        gap = max(distance - car_length, _LEAST_GAP)
        braking = speed * closing / (2 * math.sqrt(rules.max_acceleration * theta.d_idm))
        desired_gap = JAM_GAP + max(0.0, speed * HEADWAY + braking)
        share = 1 - (speed / rules.max_speed) ** 4 - (desired_gap / gap) ** 2
        # IDM brakes to a halt and never reverses.
        actions[row, 0] = pedal_for(max(rules.max_acceleration * share, -speed / rules.dt), rules)
        actions[row, 1] = steer_to(seen, 0.0, rules)
