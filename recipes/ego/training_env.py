"""The environment in which the recipe `ego` trains."""

import time
from typing import Any

import numpy as np
from gymnasium.spaces import Box
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from closecall.envs.adapters.sb3 import SceneVecEnv
from closecall.envs.core.driver import Driver
from closecall.envs.core.scene import Scene
from closecall.envs.jit.arrays import Floats, Singles
from closecall.recipes.ego.two_scales import GAINS, at_two_scales
from closecall.recipes.settings import EgoSettings

WORLDS = 256
CURVE_POINTS = 25
FIRST_PENALTY, FULL_PENALTY_AT = 0.1, 0.8  # a share of the scene's, and a share of the training


class RecordedEnv(SceneVecEnv):
    """Keeps the learning curve of a training, and the time that its steps take."""

    def __init__(self, scene: Scene, traffic: Driver, plan: EgoSettings) -> None:
        super().__init__(scene, traffic, WORLDS)
        self.episodes.reset(0)  # so that compiling is done before the clock starts
        self.episodes.step(np.zeros((WORLDS, len(scene.actions)), np.float32))
        self.episodes.renew(np.arange(WORLDS))
        self._scale = plan.reward_scale
        self._steps, self._all_steps = 0, max(plan.samples // WORLDS, 1)
        self._stepping, self._began, self._cpu = 0.0, time.perf_counter(), time.process_time()
        self._sums, self._ended = np.zeros(WORLDS), list[float]()
        self._curve: dict[str, list[float]] = {"samples": [], "cpu_seconds": [], "return": []}

    def _advance(self, actions: Singles) -> Floats:
        rewards = super()._advance(actions)
        self._sums += rewards[:, 0]
        return rewards

    def step_wait(self) -> VecEnvStepReturn:
        before = time.perf_counter()
        _, rewards, dones, _ = result = super().step_wait()
        rewards *= self._scale
        self._ended += self._sums[dones].tolist()
        self._sums[dones] = 0.0
        now = time.perf_counter()
        self._steps, self._stepping = self._steps + 1, self._stepping + now - before
        if self._steps % max(self._all_steps // CURVE_POINTS, 1) == 0 and self._ended:
            self._curve["samples"].append(self._steps * WORLDS)
            self._curve["cpu_seconds"].append(round(time.process_time() - self._cpu, 1))
            self._curve["return"].append(round(float(np.mean(self._ended)), 3))
            self._ended = []
        return result

    def learning(self) -> dict[str, Any]:
        """Return the curve, of the scene's own reward, and the share of the time spent here."""
        share = self._stepping / (time.perf_counter() - self._began)
        return {**self._curve, "environment_share": round(share, 3)}


class EasedEnv(RecordedEnv):
    """Shows the observation at two scales, and lets the penalty of a failure grow to the scene's.

    Under the whole penalty a beginner does best to stand still, and then never learns to drive.
    """

    def __init__(self, scene: Scene, traffic: Driver, plan: EgoSettings) -> None:
        super().__init__(scene, traffic, plan)
        self.observation_space = Box(-1, 1, (len(GAINS) * len(scene.features),), np.float32)

    def _advance(self, actions: Singles) -> Floats:
        rewards = super()._advance(actions)
        grown = min(self._steps / (FULL_PENALTY_AT * self._all_steps), 1.0)
        forgiven = self.scene.failure_penalty * (1 - FIRST_PENALTY ** (1 - grown))
        rewards[:, 0] += forgiven * self.episodes.state.vehicles["failed"][:, 0]
        return rewards

    def _seen(self, *rows: Any) -> Any:
        return at_two_scales(super()._seen(*rows))
