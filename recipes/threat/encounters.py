"""Encounters of the ego with one obstacle, and their threats by Monte Carlo.

The ego takes a given action and then uniformly random ones, each for `HOLD` ticks. On `-v1` it
brakes instead. Another vehicle acts at random all along. A hit on tick k, counted from 0, is worth
`DISCOUNT` ** k.
"""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.special import expit

from closecall.agents.intersection.threat import (
    HOLD,
    INPUTS,
    OF_VEHICLE,
    OF_WALL,
    RANGES,
    WALL_REACH,
    describe,
    hold,
    nearby_part,
)
from closecall.agents.learned.network import Networks
from closecall.envs.jit.arrays import Floats, Keys, Record, Records, Singles
from closecall.envs.jit.kernels import inner, kernel
from closecall.envs.jit.rng import child, stream, uniform
from closecall.envs.jit.threads import parallel_for
from closecall.envs.physics.bicycle import drive, pedal_for, place
from closecall.envs.physics.collision import sweep, touched
from closecall.envs.physics.geometry import box, gap
from closecall.envs.scenes.intersection import Crossing, Intersection
from closecall.envs.scenes.intersection.dynamics import VEHICLE

DISCOUNT = 0.97  # a tick
HORIZON = 100  # ticks
OTHERS_HOLD = 20  # ticks; a vehicle that drew anew on every tick would all but keep its velocity
CHECK_ROLLOUTS = 256
KINDS = {"vehicle": OF_VEHICLE, "wall": OF_WALL}


@dataclass(frozen=True)
class Encounters:
    """Random pairs of state and action: a network's inputs, and the mean of the rollouts."""

    inputs: Singles
    threats: Floats

    @classmethod
    def roll_out(cls, scene: Intersection, kind: int, keys: Keys, rollouts: int) -> Self:
        """Draw an encounter with a vehicle or a wall for each key."""
        inputs, threats = np.empty((len(keys), INPUTS), np.float32), np.empty(len(keys))
        car = scene.physical, scene.rules, scene.car_length, scene.car_width
        parallel_for(_roll_out, len(keys), 16, keys, kind, rollouts, *car, inputs, threats)
        return cls(inputs, threats)


def calibration(
    networks: Networks, seed: int, samples: int, brakes: bool = False
) -> dict[str, Any]:
    """Compare threat networks with `CHECK_ROLLOUTS` rollouts each of fresh encounters."""
    scores: dict[str, Any] = {"samples": samples, "rollouts": CHECK_ROLLOUTS}
    scene = Crossing(physical=brakes)
    for name, kind in KINDS.items():
        keys = stream(seed, f"threat calibration {name}", np.arange(samples))
        fresh = Encounters.roll_out(scene, kind, keys, CHECK_ROLLOUTS)
        logits = networks(fresh.inputs, np.full(samples, kind))[:, 0]
        scores[name] = fit_scores(logits, fresh.threats)
    return scores


def fit_scores(logits: Singles, threats: Floats) -> dict[str, float]:
    """Return how well a network's logits match threats that were measured."""
    predicted = expit(logits.astype(float))
    errors, bins = predicted - threats, np.minimum(predicted * 10, 9).astype(int)
    return {
        "mean_absolute_error": float(np.abs(errors).mean()),
        "r_squared": float(1 - (errors**2).mean() / max(threats.var(), 1e-12)),
        "calibration_error": float(np.abs(np.bincount(bins, errors)).sum() / len(threats)),
    }


@inner
def _speed(draw: float, rules: Record) -> float:
    """Return a speed. Vehicles often stand or go at the limit, so those get a share each."""
    if draw < 0.25:
        return 0.0 if draw < 0.125 else float(rules.max_speed)
    return float(rules.min_speed + (draw - 0.25) / 0.75 * (rules.max_speed - rules.min_speed))


@inner
def _arrange(ego: Record, obstacle: Record, kind: int, key: np.uint64, rules: Record) -> None:
    """Put the obstacle at a random pose in range, more often near than far, and not in contact."""
    place(ego, 0.0, 0.0, 0.0, _speed(uniform(key, 0), rules))
    wanted = RANGES[kind] * uniform(key, 1) ** 2
    attempt = 2
    while True:
        own = child(key, attempt)
        attempt += 1
        if kind == OF_VEHICLE:
            obstacle.length, obstacle.width = ego.length, ego.width
            speed = _speed(uniform(own, 0), rules)
        else:
            obstacle.length, obstacle.width = 3 * WALL_REACH * uniform(own, 0), 0.0
            speed = 0.0
        reach = wanted + (ego.length + obstacle.length) / 2 + ego.width
        x, y = reach * (2 * uniform(own, 1) - 1), reach * (2 * uniform(own, 2) - 1)
        place(obstacle, x, y, 2 * math.pi * uniform(own, 3), speed)
        if 0.0 < gap(box(ego), box(obstacle)) <= wanted + 0.2:
            break
    if kind != OF_VEHICLE:
        part = nearby_part(box(obstacle), ego)
        place(obstacle, part.x, part.y, obstacle.heading, 0.0)
        obstacle.length = part.length


@inner
def _random_action(key: np.uint64, draw: int) -> tuple[float, float]:
    return 2 * uniform(key, 2 * draw) - 1, 2 * uniform(key, 2 * draw + 1) - 1


@inner
def rollout(
    ego: Record,
    obstacle: Record,
    action: tuple[float, float],
    key: np.uint64,
    rules: Record,
    brakes: bool = False,
) -> float:
    """Return the worth of one rollout that begins with `action`. Moves both bodies."""
    theirs = action
    for tick in range(HORIZON):
        if brakes and tick >= HOLD:
            action = pedal_for(-ego.speed / rules.dt, rules), 0.0
            if not obstacle.width and abs(ego.speed) < 1e-9:
                break
        elif tick and tick % HOLD == 0:
            action = _random_action(key, 2 * tick)
        drive(ego, action[0], action[1], rules)
        if obstacle.width:  # a vehicle
            if tick % OTHERS_HOLD == 0:
                theirs = _random_action(key, 2 * tick + 1)
            drive(obstacle, theirs[0], theirs[1], rules)
        if touched(sweep(ego), sweep(obstacle)):
            return DISCOUNT**tick
    return 0.0


@kernel
def _roll_out(
    first: int,
    end: int,
    keys: Keys,
    kind: int,
    rollouts: int,
    brakes: bool,
    rules_array: Records,
    length: float,
    width: float,
    inputs: Singles,
    threats: Floats,
) -> None:
    rules, start, now = rules_array[0], np.zeros(2, VEHICLE), np.zeros(2, VEHICLE)
    ego, obstacle = start[0], start[1]
    ego.length, ego.width = length, width
    for row in range(first, end):
        _arrange(ego, obstacle, kind, child(keys[row], 0), rules)
        action = _random_action(child(keys[row], 1), 0)
        now[0] = ego
        hold(now[0], action[0], action[1], rules)
        describe(now[0], box(obstacle), obstacle.speed, rules.dt, inputs[row])
        total = 0.0
        for number in range(rollouts):
            now[0], now[1] = ego, obstacle
            total += rollout(now[0], now[1], action, child(keys[row], 2 + number), rules, brakes)
        threats[row] = total / rollouts
