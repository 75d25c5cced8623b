"""The environment in which one run trains: the scene, with that run's rewards and with lapses."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from closecall.agents.intersection.idm import steer_to
from closecall.agents.learned.network import Networks
from closecall.envs.adapters.sb3 import SceneVecEnv
from closecall.envs.core.state import DRIVING
from closecall.envs.jit.arrays import Floats, Records, Singles
from closecall.envs.jit.kernels import kernel
from closecall.envs.physics.geometry import box, gap, time_to_contact
from closecall.envs.scenes.intersection import Intersection

# Ticks that an action lasts in training. PPO's cost is in samples, not in simulated time, so
# this gives it that many times the encounters. The trained policy acts on every tick.
HOLD = 4
HEADWAY, WALL_MARGIN = 2.5, 0.5  # s, m
LAPSE_RATES = (0.005, 0.08)  # a vehicle and second: on the arms, and in the junction
LAPSE_SECONDS = (2.0, 8.0)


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
        lost = (scene.max_steps * scene.dt - at_full_speed) * leisure
        lost_early = lost * random.beta(3.0, 0.4)  # the rest goes on driving slowly
        creep = random.uniform(0.0, 0.25)
        late = at_full_speed / (at_full_speed + lost - lost_early)
        return cls(creep * late, lost_early / (1 - creep), late, random.uniform(0.0, 0.5))


@dataclass(frozen=True)
class Style:
    """The reward weights of one run. By default all go at the limit, and the ego's arm first."""

    ego: Pace = Pace(impatience=0.3)  # noqa: RUF009
    leader: Pace = Pace(impatience=0.3)  # noqa: RUF009
    cross: Pace = Pace()  # noqa: RUF009
    offset: float = 0.0  # wanted place in the lane, in metres to the left of its centre
    margin: float = 1.5  # metres within which another vehicle feels too close
    caution: float = 1.0  # scales how often vehicles lapse, and the cost of crowding

    @classmethod
    def draw(cls, scene: Intersection, random: np.random.Generator, gap: bool) -> Self:
        """Return a random style. With `gap`, the ego hangs back and car 2 may cross before it."""
        if gap:
            leisures = random.uniform(0.55, 0.85), random.uniform(0, 0.2), random.uniform(0, 0.4)
            ego, leader, cross = (Pace.draw(scene, random, leisure) for leisure in leisures)
        else:
            leisure = random.beta(0.35, 0.3)
            ego = leader = Pace.draw(scene, random, leisure)
            cross = Pace.draw(scene, random, leisure * random.beta(1, 2))
        offset, margin = random.uniform(-1.0, 0.5), random.uniform(1.0, 2.0)
        return cls(ego, leader, cross, offset, margin, caution=random.uniform() ** 2)


class TrainingEnv(SceneVecEnv):
    """One policy in every vehicle, rewarded for its style and for acting unlike its rivals.

    Now and then a vehicle has a lapse: for some seconds it keeps to its lane and halts or
    slows, whatever the policy says. Copies of one policy would otherwise count on each other to
    swerve and to clear the junction on time, and run into any planner that does not.
    """

    def __init__(
        self,
        scene: Intersection,
        worlds: int,
        style: Style,
        rivals: Networks | None,
        diversity_weight: float,
        seed: int,
    ) -> None:
        scene = replace(
            scene,
            dt=scene.dt * HOLD,
            max_steps=2 * scene.max_steps // HOLD,  # a driver in a hurry would take risks
            failure_penalty=1.5 * scene.failure_penalty,
            start_spread=scene.start_spread * 1.5,  # so that either arm is sometimes clearly first
            offset_penalty=0.0,  # the style has its own wish
        )
        super().__init__(scene, None, worlds)
        self._scene, self._style, self._rivals, self._diversity_weight = (
            scene,
            style,
            rivals,
            diversity_weight,
        )
        self._random = np.random.default_rng(seed)
        self._lapse_left = np.zeros((worlds, scene.vehicles))
        self._lapse_speed = np.zeros((worlds, scene.vehicles))

    def _advance(self, actions: Singles) -> Floats:
        scene, style, state = self._scene, self._style, self.episodes.state
        cars = state.vehicles
        drove, before = cars["status"] == DRIVING, cars["progress"].copy()
        likeness = self._likeness(actions)
        fresh = state.steps == 0
        self._lapse_left[fresh] = 0.0
        if self._rivals is None:
            # The first run is the start of all others, so it must drive alike at any time.
            state.steps[fresh] = self._random.integers(scene.max_steps // 4, size=fresh.sum())
        rewards = super()._advance(self._with_lapses(actions))

        paces = [style.ego, style.leader, *[style.cross] * scene.vehicles][: scene.vehicles]
        early, early_seconds, late, impatience = np.array(paces).T
        full = scene.max_speed * scene.dt
        is_early = state.steps[:, None] * scene.dt < early_seconds
        wanted = np.asarray(np.where(is_early, early, late)) * full
        moved = cars["progress"] - before
        too_far = np.maximum(moved - wanted, 0.0)
        per_second = (
            impatience * np.maximum(wanted - moved, 0.0) / full
            + 0.1 * np.abs(cars["offset"] - style.offset)
            + 0.02 * actions[..., 1] ** 2
            + 0.5 * style.caution * crowding(cars, scene.walls, style.margin)
            + self._diversity_weight * likeness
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
        cars, random = state.vehicles, self._random
        in_junction = np.maximum(np.abs(cars["x"]), np.abs(cars["y"])) < scene.junction
        rates = np.array(LAPSE_RATES).take(in_junction) * self._style.caution
        begins = random.random(left.shape) < rates * scene.dt
        left[begins] = random.uniform(*LAPSE_SECONDS, begins.sum())
        kept = random.uniform(-1.0, 1.0, begins.sum()).clip(0, 1)
        self._lapse_speed[begins] = kept * cars["speed"][begins].clip(0)

        actions, lapsed = actions.copy(), left > 0
        actions[lapsed, 0] = scene.pedal((self._lapse_speed - cars["speed"])[lapsed] / scene.dt)
        actions[lapsed, 1] = _wheels(self.episodes.observations[lapsed], scene.rules)
        return actions


@kernel
def _wheels(observations: Singles, rules_array: Records) -> Floats:
    return np.array([steer_to(seen, 0.0, rules_array[0]) for seen in observations])


@kernel
def crowding(vehicles: Records, walls: Records, margin: float) -> Floats:
    """Return how much each vehicle presses on a wall or on another vehicle.

    It presses by being within its margin, and by heading for the place where the other is now.
    Crashes are too rare to teach that a vehicle in the way may stay there.
    """
    out = np.zeros(vehicles.shape)
    for world in range(len(vehicles)):
        for one, car in enumerate(vehicles[world]):
            own, near, soon = box(car), 0.0, 0.0
            for two, other in enumerate(vehicles[world]):
                if two != one and other.present:
                    vx, vy = -car.speed * car.cos, -car.speed * car.sin
                    near = max(near, 1 - gap(own, box(other)) / margin)
                    soon = max(soon, 1 - time_to_contact(own, box(other), vx, vy) / HEADWAY)
            for wall in walls:
                near = max(near, 1 - gap(own, box(wall)) / WALL_MARGIN)
            out[world, one] = near + 2 * soon
    return out
