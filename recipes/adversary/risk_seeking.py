"""The paper's recipe, for `-v0`: PPO turns the human policy toward risk, within a bound on KL."""

from pathlib import Path

import numpy as np
import safetensors.torch
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback

from closecall.agents.lane_graph.drivers import Adversary, Human, log_chances
from closecall.agents.learned.network import Networks
from closecall.envs.adapters.sb3 import SceneVecEnv
from closecall.envs.core.cases import Cases
from closecall.envs.core.state import DRIVING, Status
from closecall.envs.jit.arrays import Floats, Singles
from closecall.envs.scenes.lane_graph import LaneGraph
from closecall.envs.scenes.lane_graph.risk import MAX_RISK
from closecall.evaluation.execution.progress import Advance, progress_bar
from closecall.evaluation.scenes.lane_graph.corner_cases import fleet_statistics
from closecall.evaluation.storage.files import write_file
from closecall.recipes.settings import AdversarySettings
from closecall.recipes.utilities import (
    actor,
    checkpoint,
    deliver,
    new_ppo,
    open_folder,
    run_seed,
    to_networks,
)

WORLDS, STAGES = 64, 4  # each stage is a checkpoint
EPISODE = 25  # ticks
GAMMA = 0.95


def train_risk_seeking(
    settings: AdversarySettings, out: Path, *, resume: bool = False, progress: bool = False
) -> Networks:
    """Train the policy, write it to `out`, and return it."""
    plan = settings.effective()
    scene = LaneGraph(graph=plan.graph, max_steps=EPISODE)
    open_folder(out, "adversary", settings, resume)
    with progress_bar("Training", plan.samples, progress) as advance:
        for stage in range(STAGES):
            networks = checkpoint(
                out, f"stage-{stage}", _train_stage, scene, plan, stage, out, advance
            )
    cases = Cases.grid(scene, 1, np.arange(plan.cases), plan.seed, "adversary score")
    scores = {
        "bound": plan.bound,
        "cases": plan.cases,
        "human": fleet_statistics(scene, Human(scene), cases).scores(),
        "adversary": fleet_statistics(
            scene, Adversary(scene, networks, plan.bound), cases
        ).scores(),
    }
    return deliver(out, "adversary", settings, {"adversary": (networks, scores)})["adversary"]


class _Risk(SceneVecEnv):
    """Every vehicle is paid its 1 / MTTC, less a price on being unlike a human."""

    def __init__(self, scene: LaneGraph) -> None:
        super().__init__(scene, None, WORLDS)
        self._scene, self.human = scene, Human(scene)
        self.policy = self.human.networks
        self.price = 0.0
        self.divergences: list[Floats] = []

    def step_async(self, actions: Singles) -> None:
        super().step_async(actions)
        self._chosen = actions.astype(int)

    def _advance(self, actions: Singles) -> Floats:
        cars, seen = (
            self.episodes.state.vehicles,
            self.episodes.observations.reshape(self.num_envs, -1),
        )
        drove = cars["status"] == DRIVING
        own = log_chances(self.policy(seen, np.zeros(len(seen), np.int64)))
        chances, ratios = np.exp(own), own - self.human.log_chances(seen)
        self.divergences.append((chances * ratios).sum(axis=1)[drove.ravel()])
        unlike = ratios[np.arange(self.num_envs), self._chosen].reshape(drove.shape)

        super()._advance(actions)
        # A corner case ends the episode, so it pays the greatest risk for all time to come.
        crash = (cars["status"] == Status.COLLISION) * MAX_RISK / (1 - GAMMA)
        return np.asarray(drove * (self._scene.risks(cars) + crash - self.price * unlike) / 20)


class _Pricing(BaseCallback):
    """Raises the price while the mean divergence is over the bound, and lowers it while under."""

    model: PPO

    def __init__(self, env: _Risk, bound: float, advance: Advance) -> None:
        super().__init__()
        self._env, self._bound, self._advance = env, bound, advance

    def _on_rollout_start(self) -> None:
        self._env.policy = to_networks(actor(self.model))

    def _on_step(self) -> bool:
        self._advance(self._env.num_envs)
        return True

    def _on_rollout_end(self) -> None:
        env = self._env
        divergence, env.divergences = np.concatenate(env.divergences).mean(), []
        env.price *= np.exp(0.2 * np.clip(divergence / self._bound - 1, -0.5, 1))
        self.logger.record("train/kl_from_human", divergence)
        self.logger.record("train/kl_price", env.price)


def _train_stage(
    scene: LaneGraph, plan: AdversarySettings, stage: int, out: Path, advance: Advance
) -> Networks:
    env = _Risk(scene)
    model = new_ppo(
        env,
        out / "tensorboard" / f"stage-{stage}",
        run_seed(plan.seed, "adversary", stage),
        learning_rate=plan.learning_rate * (1 - stage / STAGES),
        n_epochs=3,
        gamma=GAMMA,
    )
    if stage:
        stored = safetensors.torch.load_file(
            out / "checkpoints" / f"learner-{stage - 1}.safetensors"
        )
        env.price = stored.pop("price").item()
        model.policy.load_state_dict(stored)
    else:
        env.price = 1.0
        layers = (layer for layer in actor(model) if isinstance(layer, torch.nn.Linear))
        for layer, weight, bias in zip(layers, env.policy.weights, env.policy.biases, strict=True):
            layer.load_state_dict(
                {"weight": torch.tensor(weight[0].T), "bias": torch.tensor(bias[0])}
            )

    model.learn(plan.samples // STAGES, _Pricing(env, plan.bound, advance))
    model.logger.close()
    learner = model.policy.state_dict() | {"price": torch.tensor(env.price)}
    write_file(
        out / "checkpoints" / f"learner-{stage}.safetensors", safetensors.torch.save(learner)
    )
    return to_networks(actor(model))
