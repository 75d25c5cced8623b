"""Recipe `ego`: SB3's PPO drives the ego, once among plain traffic and once among varied."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from closecall.agents.catalog import traffic_names
from closecall.agents.learned.network import Networks
from closecall.agents.learned.policies import Ego
from closecall.agents.making import make_safe_driver, make_scene, make_traffic
from closecall.envs.adapters.sb3 import SceneVecEnv
from closecall.envs.core.cases import Cases
from closecall.envs.core.driver import Driver
from closecall.envs.core.scene import Scene
from closecall.envs.core.simulator import Simulator
from closecall.envs.core.world import Worlds
from closecall.envs.jit.arrays import Ints, Keys, Records, Singles
from closecall.envs.jit.rng import stream
from closecall.evaluation.execution.progress import Advance, progress_bar
from closecall.evaluation.verdicts.counterfactual import Judge
from closecall.evaluation.verdicts.scorecard import drive_cases, tally
from closecall.recipes import utilities
from closecall.recipes.settings import EgoSettings

WORLDS = 256
Act = Callable[[Singles, Records], Singles]


def train_ego(
    settings: EgoSettings, out: Path, *, resume: bool = False, progress: bool = False
) -> dict[str, Networks]:
    """Train and compare the policies, and write the first pair. Each policy is a checkpoint."""
    plan, scene = settings.effective(), make_scene(settings.scene, crash_ends_all=False)
    plain, adversarial = (make_traffic(scene, name) for name in traffic_names(scene))
    utilities.open_folder(out, "ego", settings, resume)
    results = {}
    with progress_bar("Training", 2 * plan.repeats * plan.samples, progress) as advance:
        for name, traffic in (("ego-plain", plain), ("ego", Mixed(plain, adversarial))):
            policies = [
                utilities.checkpoint(
                    out, f"{name}-{n}", _train, scene, traffic, plan, n, out / name, advance
                )
                for n in range(plan.repeats)
            ]
            scores = {
                label: [_score(scene, policy, others, plan) for policy in policies]
                for label, others in (("ordinary", plain), ("adversarial", adversarial))
            }
            results[f"{scene.name}-{name}"] = policies[0], {"cases": plan.cases, **scores}
    return utilities.deliver(out, "ego", settings, results)


def _train(
    scene: Scene, traffic: Driver, plan: EgoSettings, repeat: int, stem: Path, advance: Advance
) -> Networks:
    model = utilities.new_ppo(
        SceneVecEnv(scene, traffic, WORLDS),
        stem.parent / "tensorboard" / f"{stem.name}-{repeat}",
        utilities.run_seed(plan.seed, "ego", repeat),
        learning_rate=utilities.falling(plan.learning_rate),
        gamma=math.exp(-scene.dt / plan.horizon),
    )
    model.learn(plan.samples, utilities.reporting(advance, WORLDS))
    model.logger.close()
    return utilities.to_networks(utilities.actor(model))


def _score(scene: Scene, policy: Networks, traffic: Driver, plan: EgoSettings) -> dict[str, Any]:
    judge = Judge(Simulator(scene, Ego(scene, policy), traffic), make_safe_driver(scene))
    keys = stream(plan.seed, "ego score", np.arange(plan.cases))
    return tally(drive_cases(judge, Cases.draw(scene, traffic.variants, keys))["outcomes"])


class Mixed(Driver):
    """Half of the worlds get one traffic, and half the other."""

    name = "mixed"

    def __init__(self, one: Driver, other: Driver) -> None:
        self._drivers = {"one": one, "other": other}
        self.variants = 2 * math.lcm(one.variants, other.variants)
        self.reads_world = one.reads_world or other.reads_world

    def memory(self, keys: Keys, variants: Ints) -> Records:
        own = {n: d.memory(keys, variants // 2 % d.variants) for n, d in self._drivers.items()}
        memory = np.zeros(len(keys), [("side", "i8"), *((n, m.dtype) for n, m in own.items())])
        memory["side"], memory["one"], memory["other"] = variants % 2, own["one"], own["other"]
        return memory

    def act_in_world(self, worlds: Worlds, observations: Singles, memory: Records) -> Singles:
        sides = memory["side"][:: len(worlds.seats)]
        halves = [
            replace(worlds, vehicles=worlds.vehicles[sides == n], steps=worlds.steps[sides == n])
            for n in range(2)
        ]
        acts = [
            partial(d.act_in_world, w) for d, w in zip(self._drivers.values(), halves, strict=True)
        ]
        return self._act(acts, observations, memory)

    def act(self, observations: Singles, memory: Records) -> Singles:
        return self._act([driver.act for driver in self._drivers.values()], observations, memory)

    def _act(self, acts: Sequence[Act], observations: Singles, memory: Records) -> Singles:
        sides = [np.flatnonzero(memory["side"] == side) for side in range(2)]
        parts = []
        for rows, name, act in zip(sides, self._drivers, acts, strict=True):
            own = memory[name][rows]
            parts.append(act(observations[rows], own))
            memory[name][rows] = own
        return np.asarray(np.concatenate(parts)[np.concatenate(sides).argsort()])
