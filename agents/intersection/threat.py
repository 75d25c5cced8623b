"""The threat network, and the greedy-safe policy that acts on it: IV-B of Nishiyama et al. (2020).

The threat of an action is the discounted chance that a baseline, after that action, hits something.
The baseline acts at random, or on `-v1` brakes. A network gives the threat of one obstacle, and the
sum over the obstacles bounds the total.
"""

import math

import numpy as np

from closecall.agents.baselines import Stochastic
from closecall.agents.learned.network import ROWS, Networks, forward, workspace
from closecall.agents.learned.policies import braking_bonus
from closecall.envs.jit.arrays import Floats, Ints, Keys, Record, Records, Singles
from closecall.envs.jit.kernels import inner, kernel
from closecall.envs.jit.rng import uniform
from closecall.envs.jit.threads import parallel_for
from closecall.envs.physics.bicycle import drive, pedal_for, place
from closecall.envs.physics.geometry import Box, box, clip, gap, into_frame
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
from closecall.envs.scenes.intersection.dynamics import VEHICLE

OF_VEHICLE, OF_WALL = range(2)  # the two networks of a stack
RANGES = (20.0, 8.0)  # m; an obstacle with a wider gap is no threat
WALL_REACH = 12.0  # m; only this much of a wall, either way from the ego, counts
INPUTS = 12
HOLD = 5  # ticks for which the baseline holds an action
SAMPLED_ACTIONS = 30


@inner
def nearby_part(wall: Box, ego: Record) -> Box:
    """Return the part of a wall that is within `WALL_REACH` of the ego, along the wall."""
    along, _ = into_frame(ego.x - wall.x, ego.y - wall.y, wall.cos, wall.sin)
    low = clip(along - WALL_REACH, -wall.length / 2, wall.length / 2)
    high = clip(along + WALL_REACH, -wall.length / 2, wall.length / 2)
    x, y = wall.x + (low + high) / 2 * wall.cos, wall.y + (low + high) / 2 * wall.sin
    return Box(x, y, wall.cos, wall.sin, high - low, 0.0)


@inner
def hold(ego: Record, pedal: float, wheel: float, rules: Record) -> None:
    for _ in range(HOLD):
        drive(ego, pedal, wheel, rules)


@inner
def describe(ego: Record, obstacle: Box, speed: float, dt: float, out: Singles) -> None:
    """Write a network's input: how things will stand, given the ego after it held its action.

    Showing the action's outcome, and not the action, spares the network from learning the bicycle.
    """
    travel = speed * dt * HOLD
    x, y = obstacle.x + travel * obstacle.cos, obstacle.y + travel * obstacle.sin
    ahead, left = into_frame(x - ego.x, y - ego.y, ego.cos, ego.sin)
    cos, sin = into_frame(obstacle.cos, obstacle.sin, ego.cos, ego.sin)
    along, across = into_frame(-ahead, -left, cos, sin)  # the ego, as the obstacle sees it
    apart = gap(box(ego), Box(x, y, obstacle.cos, obstacle.sin, obstacle.length, obstacle.width))
    out[0], out[1], out[2] = ego.speed, speed, obstacle.length / 8
    out[3], out[4], out[5], out[6] = ahead / 4, left / 4, along / 4, across / 4
    out[7], out[8] = cos, sin
    out[9], out[10] = speed * cos - ego.speed, speed * sin
    out[11] = math.log(max(apart, 0.0) + 0.1)


class GreedySafe(Stochastic):
    """At each step, samples 30 actions and takes the one with the least threat."""

    name, drives = "greedy-safe", Intersection

    def __init__(self, scene: Intersection, networks: Networks) -> None:
        networks.check_shape(self.name, len(RANGES), INPUTS, 1)
        self._scene, self._networks = scene, networks

    def act(self, observations: Singles, memory: Records) -> Singles:
        scene, actions = self._scene, np.empty((len(observations), 2), np.float32)
        world = scene.rules, scene.walls, scene.car_length, scene.car_width
        networks = self._networks.packed, self._networks.sizes, braking_bonus(self._networks)
        keys = self.next_keys(memory)
        parallel_for(_choose, len(actions), 1, observations, keys, *world, *networks, actions)
        return actions


@inner
def _add_threats(
    egos: Records,
    obstacle: Box,
    speed: float,
    dt: float,
    packed: Singles,
    sizes: Ints,
    work: Singles,
    threats: Floats,
) -> None:
    for first in range(0, len(threats), ROWS):
        rows = min(ROWS, len(threats) - first)
        for row in range(rows):
            describe(egos[first + row], obstacle, speed, dt, work[0, row])
        forward(packed, sizes, work, rows)
        for row in range(rows):
            threats[first + row] += 1 / (1 + math.exp(-np.float64(work[-1, row, 0])))


@kernel
def _choose(
    first: int,
    end: int,
    observations: Singles,
    keys: Keys,
    rules_array: Records,
    walls: Records,
    length: float,
    width: float,
    packed: Singles,
    sizes: Ints,
    bonus: float,
    actions: Singles,
) -> None:
    rules, work = rules_array[0], workspace(sizes)
    ego, egos = np.zeros(1, VEHICLE)[0], np.zeros(SAMPLED_ACTIONS, VEHICLE)
    samples, threats = np.empty((SAMPLED_ACTIONS, 2), np.float32), np.empty(SAMPLED_ACTIONS)
    ego.length, ego.width = length, width
    for row in range(first, end):
        seen, key = observations[row], keys[row]
        heading = math.atan2(np.float64(seen[o.SIN]), np.float64(seen[o.COS]))
        place(ego, seen[o.X] * o.FAR, seen[o.Y] * o.FAR, heading, seen[o.SPEED] * o.FAST)
        for n in range(SAMPLED_ACTIONS):
            samples[n, 0] = 2 * uniform(key, 2 * n) - 1
            samples[n, 1] = 2 * uniform(key, 2 * n + 1) - 1
            egos[n], threats[n] = ego, 0.0
            if bonus and n == 0:  # the first is braking
                samples[n, 0], samples[n, 1] = pedal_for(-ego.speed / (HOLD * rules.dt), rules), 0.0
                threats[n] = -bonus
            hold(egos[n], samples[n, 0], samples[n, 1], rules)

        for at in range(o.OWN_SIZE, len(seen), o.OTHER_SIZE):
            x, y = seen[at + OTHER_X] * o.FAR, seen[at + OTHER_Y] * o.FAR
            x, y = into_frame(x, y, ego.cos, -ego.sin)
            cos, sin = into_frame(seen[at + OTHER_COS], seen[at + OTHER_SIN], ego.cos, -ego.sin)
            other = Box(ego.x + x, ego.y + y, cos, sin, length, width)
            if seen[at + PRESENT] and gap(box(ego), other) <= RANGES[OF_VEHICLE]:
                speed = seen[at + OTHER_SPEED] * o.FAST
                _add_threats(egos, other, speed, rules.dt, packed[OF_VEHICLE], sizes, work, threats)
        for index in range(len(walls)):
            if gap(box(ego), box(walls[index])) <= RANGES[OF_WALL]:
                wall = nearby_part(box(walls[index]), ego)
                _add_threats(egos, wall, 0.0, rules.dt, packed[OF_WALL], sizes, work, threats)
        best = threats.argmin()
        actions[row, 0], actions[row, 1] = samples[best, 0], samples[best, 1]
        if bonus and best == 0:
            actions[row, 0] = pedal_for(-ego.speed / rules.dt, rules)
