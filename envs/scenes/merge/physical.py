"""Kernels of `-v1`: the ramp runs beside the highway, and the VUT changes lane with its body.

Its path is half a cosine wave, placed so that its body reaches the highway's lane at M.
"""

import math

from closecall.envs.core.state import Status
from closecall.envs.jit.arrays import Floats, Ints, Record, Records, Singles
from closecall.envs.jit.kernels import inner, kernel
from closecall.envs.physics.bicycle import halt, place
from closecall.envs.physics.collision import sweep, touched
from closecall.envs.physics.geometry import clip
from closecall.envs.physics.termination import apply_termination
from closecall.envs.scenes.merge import dynamics as m
from closecall.envs.scenes.merge.dynamics import LANE, POV, VUT

CHANGE_START, CHANGE_END = -24.0, 56.0  # m from M
AFTERWARDS = 2.0  # s that the episode goes on once the lane change is done


@inner
def ramp_pose(x: float) -> tuple[float, float]:
    """Return the y and the heading of the VUT's path."""
    rate = math.pi / (CHANGE_END - CHANGE_START)
    if x >= CHANGE_END:
        return 0.0, 0.0
    phase = rate * max(x - CHANGE_START, 0.0)
    return -LANE / 2 * (1 + math.cos(phase)), math.atan(LANE / 2 * rate * math.sin(phase))


@inner
def _put(car: Record, role: int, x: float, speed: float) -> None:
    y, heading = ramp_pose(x) if role == VUT else (0.0, 0.0)
    car.position = x
    place(car, x, y, heading, speed)


@kernel
def line_up(vehicles: Records, positions: Floats, speeds: Floats) -> None:
    for world in range(len(vehicles)):
        for role in (VUT, POV):
            _put(vehicles[world, role], role, positions[world, role], speeds[world, role])


@inner
def _advance(car: Record, role: int, pedal: float, rules: Record) -> float:
    """Drive a tick at constant acceleration, and return the vehicle's own reward."""
    if car.status != Status.DRIVING:
        halt(car)
        return 0.0
    asked, before, last = m.acceleration_of(pedal), car.speed, (car.x, car.y, car.heading)
    speed = clip(before + asked * rules.dt, 0.0, rules.max_speed if role == VUT else math.inf)
    _put(car, role, car.x + (before + speed) / 2 * rules.dt * car.cos, speed)
    car.last_x, car.last_y, car.last_heading = last
    car.acceleration = (speed - before) / rules.dt
    return m.own_reward(car, role, asked, rules.dt, rules)


@kernel
def move(
    first: int,
    end: int,
    vehicles: Records,
    steps: Ints,
    actions: Singles,
    rules_array: Records,
    rewards: Floats,
) -> None:
    rules = rules_array[0]
    for world in range(first, end):
        vut, pov = vehicles[world, VUT], vehicles[world, POV]
        drove = vut.status == Status.DRIVING, pov.status == Status.DRIVING
        vut.merged_for += rules.dt * (vut.position >= CHANGE_END)
        vut_own = _advance(vut, VUT, actions[world, VUT, 0], rules)
        pov_own = _advance(pov, POV, actions[world, POV, 0], rules)
        steps[world] += 1

        crashed = vut.present and pov.present and touched(sweep(vut), sweep(pov))
        safety = 0.0
        if crashed or (drove[VUT] and vut.merged_for > AFTERWARDS - 1e-9):
            vut_own -= rules.end_speed_weight * m.off_highway_speed(vut.speed, rules)
            safety = m.safety_reward(vut, pov, rules)
            m.conclude(vut, pov, crashed)
        elif drove[POV] and pov.position + pov.length + pov.speed * rules.dt >= rules.road_end:
            pov.status, pov.present = Status.GOAL.value, False
        social = pov_own * math.cos(pov.svo) + vut_own * math.sin(pov.svo)
        for role, car, own in ((VUT, vut, vut_own), (POV, pov, social)):
            rewards[world, role] = 0.0
            if drove[role]:
                penalty = apply_termination(car, steps[world], False, rules)
                rewards[world, role] = safety + own - penalty
