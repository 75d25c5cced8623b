"""The environment in which one run trains: the scene, with that run's rewards and with lapses."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from closecall.agents.idm import follow_route
from closecall.agents.network import Networks
from closecall.envs.arrays import Floats, Records, Singles
from closecall.envs.compiled import kernel
from closecall.envs.faces.episodes import DRIVING
from closecall.envs.faces.sb3 import SceneVecEnv
from closecall.envs.geometry import box, gap
from closecall.envs.intersection import Intersection
from closecall.envs.intersection.roads import SOUTH

LAPSE_RATES = (0.02, 0.06)  # a vehicle and second: on the arms, and in the junction
LAPSE_SECONDS = (2.0, 6.0)
SPARE_SECONDS = 1.0  # a style must leave this long before the step limit


class Pace(NamedTuple):
    """How fast a driver wants to go, in shares of the speed limit."""

    early: float = 1.0
    early_seconds: float = 0.0
    late: float = 1.0
    impatience: float = 0.0  # the cost of a second spent standing when it wants to move

    @classmethod
    def draw(cls, scene: Intersection, random: np.random.Generator, leisure: float) -> Self:
        """Return a pace that uses up the share `leisure` of the ego's spare time."""
        start, goal = scene.map.routes[0][[0, -1]]
        at_full_speed = (math.dist(start, goal) + scene.start_spread) / scene.max_speed
        lost = (scene.max_steps * scene.dt - SPARE_SECONDS - at_full_speed) * leisure
        lost_early = lost * random.beta(1.5, 0.5)  # the rest goes on driving slowly
        creep = random.uniform(0.0, 0.4)
        late = at_full_speed / (at_full_speed + lost - lost_early)
        return cls(creep * late, lost_early / (1 - creep), late, random.uniform(0.0, 0.5))


@dataclass(frozen=True)
class Style:
    """The reward weights of one run. The default is a plain driver, who goes as fast as allowed."""

    main: Pace = Pace()  # on the ego's arm  # noqa: RUF009
    cross: Pace = Pace()  # on the other arms  # noqa: RUF009
    offset: float = 0.0  # wanted place in the lane, in metres to the left of its centre
    margin: float = 1.5  # metres within which another vehicle feels too close

    @classmethod
    def draw(cls, scene: Intersection, random: np.random.Generator) -> Self:
        """Return a random style. The arms' paces differ, so runs differ in who goes first."""
        leisure = random.beta(0.6, 0.6)
        return cls(
            main=Pace.draw(scene, random, leisure),
            cross=Pace.draw(scene, random, leisure * random.uniform()),
            offset=random.uniform(-1.0, 0.5),
            margin=random.uniform(1.0, 2.0),
        )


class Practice(SceneVecEnv):
    """One policy in every vehicle, rewarded for its style and for acting unlike its rivals.

    Now and then a vehicle has a lapse: for some seconds it keeps to its lane and halts, slows or
    rolls on, whatever the policy says. Copies of one policy would otherwise count on each other to
    swerve and to clear the junction on time, and run into any planner that does not.
    """

    def __init__(
        self,
        scene: Intersection,
        worlds: int,
        style: Style,
        rivals: Networks | None,
        unlikeness: float,
        seed: int,
    ) -> None:
        scene = replace(
            scene,
            start_spread=scene.start_spread * 1.5,  # so that either arm is sometimes clearly first
            fail_on=(*scene.fail_on, "timeout"),
            failure_penalty=2 * scene.failure_penalty,
            offset_penalty=0.0,  # the style has its own wish
        )
        super().__init__(scene, None, worlds)
        self._scene, self._style, self._rivals, self._unlikeness = scene, style, rivals, unlikeness
        self._random = np.random.default_rng(seed)
        self._lapse_left = np.zeros((worlds, scene.vehicles))
        self._lapse_speed = np.zeros((worlds, scene.vehicles))

    def _advance(self, actions: Singles) -> Floats:
        scene, style, state = self._scene, self._style, self.episodes.state
        cars = state.vehicles
        drove, before = cars["status"] == DRIVING, cars["progress"].copy()
        likeness = self._likeness(actions)
        rewards = super()._advance(self._with_lapses(actions))

        paces = [style.main if arm == SOUTH else style.cross for arm in cars["arm"][0]]
        early, early_seconds, late, impatience = np.transpose(paces)
        full = scene.max_speed * scene.dt
        wanted = np.where(state.steps[:, None] * scene.dt < early_seconds, early, late) * full
        moved = cars["progress"] - before
        too_far = np.maximum(moved - wanted, 0.0)
        per_second = (
            impatience * np.maximum(wanted - moved, 0.0) / full
            + 0.1 * np.abs(cars["offset"] - style.offset)
            + 0.02 * actions[..., 1] ** 2
            + 0.5 * _crowding(cars, style.margin)
            + self._unlikeness * likeness
        )
        # Progress beyond the wanted speed costs more than it earns.
        shaping = 5 * scene.progress_reward * too_far + per_second * scene.dt
        return np.asarray(rewards - drove * shaping)

    def _likeness(self, actions: Singles) -> Floats:
        """Return how like each action is to that of a random earlier run, from 0 to 1."""
        if self._rivals is None:
            return np.zeros(actions.shape[:2])
        seen = self.episodes.observations.reshape(self.num_envs, -1)
        theirs = self._rivals(seen, self._random.integers(len(self._rivals), size=self.num_envs))
        apart = actions - theirs.clip(-1, 1).reshape(actions.shape)
        return np.asarray(np.exp(-(apart**2).sum(axis=2)))

    def _with_lapses(self, actions: Singles) -> Singles:
        scene, state, left = self._scene, self.episodes.state, self._lapse_left
        left -= scene.dt
        left[state.steps == 0] = 0.0
        cars, random = state.vehicles, self._random
        in_junction = np.maximum(np.abs(cars["x"]), np.abs(cars["y"])) < scene.junction
        begins = random.random(left.shape) < np.array(LAPSE_RATES).take(in_junction) * scene.dt
        left[begins] = random.uniform(*LAPSE_SECONDS, begins.sum())
        kept = random.uniform(-0.7, 1.3, begins.sum()).clip(0, 1)
        self._lapse_speed[begins] = kept * cars["speed"][begins].clip(0)

        actions, lapsed = actions.copy(), left > 0
        actions[lapsed, 0] = scene.pedal((self._lapse_speed - cars["speed"])[lapsed] / scene.dt)
        actions[lapsed, 1] = _wheels(self.episodes.observations[lapsed], scene.rules)
        return actions


@kernel
def _wheels(observations: Singles, rules_array: Records) -> Floats:
    return np.array([follow_route(seen, rules_array[0]) for seen in observations])


@kernel
def _crowding(vehicles: Records, margin: float) -> Floats:
    """Return how far the nearest other vehicle is inside each vehicle's margin, from 0 to 1."""
    out = np.zeros(vehicles.shape)
    for world in range(len(vehicles)):
        cars = vehicles[world]
        for one in range(len(cars)):
            for other in range(len(cars)):
                if other != one and cars[other].present:
                    inside = 1 - max(gap(box(cars[one]), box(cars[other])), 0.0) / margin
                    out[world, one] = max(out[world, one], inside)
    return out
