"""Recipe `ego`: SB3's PPO drives the ego, once among plain traffic and once among varied."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO

from closecall.agents.catalog import traffic_names
from closecall.agents.learned.network import Networks
from closecall.agents.learned.policies import Ego
from closecall.agents.making import make_safe_driver, make_scene, make_traffic
from closecall.envs.core.cases import Cases
from closecall.envs.core.driver import Driver
from closecall.envs.core.scene import Scene
from closecall.envs.core.simulator import Simulator
from closecall.envs.jit.rng import stream
from closecall.evaluation.execution.progress import Advance, progress_bar
from closecall.evaluation.metrics.returns import episode_returns
from closecall.evaluation.verdicts.counterfactual import Judge
from closecall.evaluation.verdicts.scorecard import drive_cases, tally
from closecall.recipes import utilities
from closecall.recipes.ego.mixed import Mixed
from closecall.recipes.ego.training_env import WORLDS, EasedEnv, RecordedEnv
from closecall.recipes.ego.two_scales import reading_the_vector
from closecall.recipes.settings import EgoSettings

# Brakes are stronger than engines, so noise round 0 would bring a car to rest, and at a real speed
# as much noise on the wheel as on the pedal would throw it off the road.
_FIRST_PEDAL, _FIRST_WHEEL_NOISE = 0.2, 0.15


def train_ego(
    settings: EgoSettings, out: Path, *, resume: bool = False, progress: bool = False
) -> dict[str, Networks]:
    """Train and score the policies, and write the first of each kind. Each is a checkpoint."""
    plan, scene = settings.effective(), make_scene(settings.scene, crash_ends_all=False)
    plain, adversarial = (make_traffic(scene, name) for name in traffic_names(scene))
    kinds = _kinds(scene, plan, plain, adversarial)
    utilities.open_folder(out, "ego", settings, resume)
    results = {}
    with progress_bar("Training", len(kinds) * plan.repeats * plan.samples, progress) as advance:
        for name, traffic in kinds.items():
            policies = [
                utilities.checkpoint(
                    out, f"{name}-{n}", _train, scene, traffic, plan, n, out / name, advance
                )
                for n in range(plan.repeats)
            ]
            among = {
                label: [_score(scene, policy, others, plan) for policy in policies]
                for label, others in {plain.name: plain, adversarial.name: adversarial}.items()
            }
            scores = {"ordinary": among[plain.name], "adversarial": among[adversarial.name]}
            scores["learning"] = [dict(policy.card) for policy in policies]
            results[f"{scene.name}-{name}"] = policies[0], {"cases": plan.cases, **scores}
    return utilities.deliver(out, "ego", settings, results)


def _kinds(
    scene: Scene, plan: EgoSettings, plain: Driver, adversarial: Driver
) -> dict[str, Driver]:
    """Return the traffic of each kind of policy to train, by the policy's name."""
    if plan.traffic:
        named = [make_traffic(scene, None if name == "default" else name) for name in plan.traffic]
        return {"ego": Mixed(*named) if len(named) > 1 else named[0]}
    if plain.name == adversarial.name:
        return {"ego": plain}
    return {"ego-plain": plain, "ego": Mixed(plain, adversarial)}


def _train(
    scene: Scene, traffic: Driver, plan: EgoSettings, repeat: int, stem: Path, advance: Advance
) -> Networks:
    """Return a policy, with its learning curve as its card."""
    env = (RecordedEnv if scene.as_published else EasedEnv)(scene, traffic, plan)
    model = utilities.new_ppo(
        env,
        stem.parent / "tensorboard" / f"{stem.name}-{repeat}",
        utilities.run_seed(plan.seed, "ego", repeat),
        width=plan.width,
        learning_rate=utilities.falling(plan.learning_rate),
        gamma=math.exp(-scene.dt / plan.horizon),
    )
    if scene.steers and not scene.as_published:
        _start_gently(model)
    model.learn(plan.samples, utilities.reporting(advance, WORLDS))
    model.logger.close()
    policy = utilities.to_networks(utilities.actor(model))
    policy = policy if scene.as_published else reading_the_vector(policy)
    return replace(policy, card=env.learning())


def _start_gently(model: PPO) -> None:
    policy: Any = model.policy
    with torch.no_grad():
        policy.action_net.bias[0], policy.log_std[1] = _FIRST_PEDAL, math.log(_FIRST_WHEEL_NOISE)


def _score(scene: Scene, policy: Networks, traffic: Driver, plan: EgoSettings) -> dict[str, Any]:
    simulator = Simulator(scene, Ego(scene, policy), traffic)
    cases = Cases.draw(
        scene, traffic.variants, stream(plan.seed, "ego score", np.arange(plan.cases))
    )
    returns, _ = episode_returns(simulator, simulator.start(cases))
    outcomes = drive_cases(Judge(simulator, make_safe_driver(scene)), cases)["outcomes"]
    return {**tally(outcomes), "return": round(float(returns.mean()), 3)}
