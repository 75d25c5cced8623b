"""Kernels of the merge: Eq. 2 to 4 and 12 of Wang et al., with the merge point M at the origin."""

import math

import numpy as np

from closecall.envs.core.scene import Feature
from closecall.envs.core.state import BODY, Status
from closecall.envs.jit.arrays import Floats, Ints, Record, Records, Singles
from closecall.envs.jit.kernels import inner, kernel
from closecall.envs.physics.bicycle import halt, place
from closecall.envs.physics.geometry import clip
from closecall.envs.physics.neighbours import finish
from closecall.envs.physics.termination import ENDS, apply_termination

VUT, POV = range(2)
LANE = 4.0  # m wide
CAR_LENGTH, CAR_WIDTH = 5.0, 1.9  # m
RAMP_ANGLE = 0.12  # rad
HARDEST_BRAKING, HARDEST_ACCELERATION = -4.0, 2.0  # m/s², in whole steps between

VEHICLE = np.dtype(
    [
        *BODY,
        ("position", "f8"),  # along its own lane
        ("svo", "f8"),  # the POV's social value orientation, ψ
        ("effort", "f8"),  # the integral of the squared acceleration
        ("merged_for", "f8"),  # on -v1, seconds since the lane change was done
    ]
)

RULES = np.dtype(
    [
        *ENDS,
        *(
            (name, "f8")
            for name in (
                *("dt", "highway_min_speed", "highway_max_speed", "ramp_min_speed"),
                *("min_ttc", "crash_gap", "critical_gap"),
                *("acceleration_weight", "speed_weight", "end_speed_weight"),
                *("ttc_weight", "gap_weight", "min_acceleration", "max_acceleration"),
                *("max_speed", "road_end"),
            )
        ),
    ]
)

FAR, NEAR, FAST = 128.0, 32.0, 16.0
FEATURES = (
    Feature("speed", FAST, 128.0),
    Feature("position", FAR, 4096.0),
    Feature("other_speed", FAST, 128.0),
    Feature("other_position", FAR, 4096.0),
    Feature("projected_gap", NEAR, 128.0),
    Feature("on_ramp", 1.0, 1.0),
    Feature("svo", 1.0, 2.0),
)
SPEED, POSITION, OTHER_SPEED, OTHER_POSITION, PROJECTED_GAP, ON_RAMP, SVO = range(7)


@inner
def acceleration_of(pedal: float) -> float:
    """Return the nearest of the seven accelerations."""
    full = HARDEST_ACCELERATION if pedal > 0.0 else -HARDEST_BRAKING
    return float(np.rint(clip(pedal, -1.0, 1.0) * full))


@inner
def put(car: Record, role: int, position: float, speed: float) -> None:
    """Set a vehicle's state in its lane, and its pose on the map."""
    angle = RAMP_ANGLE if role == VUT else 0.0
    car.position = position
    place(car, position * math.cos(angle), position * math.sin(angle), angle, speed)


@kernel
def line_up(vehicles: Records, positions: Floats, speeds: Floats) -> None:
    for world in range(len(vehicles)):
        for role in (VUT, POV):
            put(vehicles[world, role], role, positions[world, role], speeds[world, role])


@inner
def off_highway_speed(speed: float, rules: Record) -> float:
    return float(max(0.0, speed - rules.highway_max_speed, rules.highway_min_speed - speed))


@inner
def ttc_shortfall(gap: float, closing: float, rules: Record) -> float:
    """Return the share by which the TTC at M falls short of its minimum: -φ_TTC."""
    return float(max(0.0, 1 - gap / closing / rules.min_ttc)) if gap * closing > 0.0 else 0.0


@inner
def safety_reward(vut: Record, pov: Record, rules: Record) -> float:
    """Return r_safe, but for its crash term, which is the scene's failure penalty."""
    gap = pov.position - vut.position
    room = min(abs(gap) / rules.critical_gap, 2.0) - 1
    shortfall = ttc_shortfall(gap, vut.speed - pov.speed, rules)
    return float(rules.gap_weight * room - rules.ttc_weight * shortfall)


@inner
def _advance(car: Record, role: int, pedal: float, seconds: float, rules: Record) -> float:
    """Apply Eq. 12, and return the vehicle's own reward for the time driven."""
    if car.status != Status.DRIVING:
        halt(car)
        return 0.0
    asked, speed = acceleration_of(pedal), car.speed
    put(car, role, car.position + speed * seconds, max(0.0, speed + asked * seconds))
    car.acceleration = max(asked, -speed / seconds)
    return own_reward(car, role, asked, seconds, rules)


@inner
def own_reward(car: Record, role: int, asked: float, seconds: float, rules: Record) -> float:
    """Count a vehicle's effort, and return what it pays for that and for a wrong speed."""
    car.effort += asked**2 * seconds
    if role == VUT:
        wrong_speed = max(0.0, rules.ramp_min_speed - car.speed)
    else:
        wrong_speed = off_highway_speed(car.speed, rules)
    return float(
        -(rules.acceleration_weight * asked**2 + rules.speed_weight * wrong_speed) * seconds
    )


@inner
def conclude(vut: Record, pov: Record, crashed: bool) -> None:
    """End the merge for both vehicles."""
    for car, other in ((vut, POV), (pov, VUT)):
        if car.status == Status.DRIVING:
            car.status = Status.COLLISION.value if crashed else Status.GOAL.value
            car.struck = other if crashed else car.struck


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
        vut_drove, pov_drove = vut.status == Status.DRIVING, pov.status == Status.DRIVING
        # The last tick is cut short at the instant that the VUT passes M.
        merges = vut_drove and vut.position + vut.speed * rules.dt >= 0.0
        seconds = -vut.position / vut.speed if merges else rules.dt
        vut_own = _advance(vut, VUT, actions[world, VUT, 0], seconds, rules)
        pov_own = _advance(pov, POV, actions[world, POV, 0], seconds, rules)
        steps[world] += 1

        safety = 0.0
        if merges:
            vut_own -= rules.end_speed_weight * off_highway_speed(vut.speed, rules)
            crashed = pov.present and abs(pov.position - vut.position) < rules.crash_gap
            safety = safety_reward(vut, pov, rules) if pov.present else 0.0
            conclude(vut, pov, crashed)
        rewards[world] = 0.0
        if vut_drove:
            rewards[world, VUT] = (
                safety + vut_own - apply_termination(vut, steps[world], False, rules)
            )
        if pov_drove:
            social = pov_own * math.cos(pov.svo) + vut_own * math.sin(pov.svo)
            rewards[world, POV] = (
                safety + social - apply_termination(pov, steps[world], False, rules)
            )


@kernel
def observe(
    first: int, end: int, vehicles: Records, physical: bool, bounds: Singles, out: Singles
) -> None:
    for world in range(first, end):
        vut, pov = vehicles[world, VUT], vehicles[world, POV]
        projected = pov.position - pov.speed * vut.position / max(vut.speed, 1.0)
        if physical and vut.position > 0.0:
            projected = pov.position - vut.position
        for role in (VUT, POV):
            car, other, seen = vehicles[world, role], vehicles[world, 1 - role], out[world, role]
            seen[SPEED], seen[POSITION] = car.speed / FAST, car.position / FAR
            seen[OTHER_SPEED], seen[OTHER_POSITION] = other.speed / FAST, other.position / FAR
            seen[PROJECTED_GAP], seen[ON_RAMP], seen[SVO] = projected / NEAR, role == VUT, car.svo
            finish(seen, len(seen), bounds)


@kernel
def scores(vehicles: Records, rules_array: Records) -> Floats:
    """Return P of Eq. 5. Safety and task each cost at most 200, so P < -500 only in a crash."""
    rules, out = rules_array[0], np.empty(len(vehicles))
    for world in range(len(vehicles)):
        vut, pov = vehicles[world, VUT], vehicles[world, POV]
        if vut.status != Status.GOAL and vut.status != Status.COLLISION:
            out[world] = -200.0  # never merged: the worst task score
            continue
        gap = pov.position - vut.position
        nearness = max(0.0, 1 - abs(gap) / (4 * rules.critical_gap))
        safety = -nearness - ttc_shortfall(gap, vut.speed - pov.speed, rules)
        task = -min(vut.effort / 50, 1.0) - min(off_highway_speed(vut.speed, rules) / 10, 1.0)
        out[world] = -1000.0 * (vut.status == Status.COLLISION) + 100 * safety + 100 * task
    return out
