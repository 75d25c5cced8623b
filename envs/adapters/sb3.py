"""Stable-Baselines3: a native `VecEnv`, for the ego alone or for one policy in every vehicle."""

from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from closecall.envs.adapters.episodes import Episodes
from closecall.envs.core.driver import Driver
from closecall.envs.core.scene import Scene
from closecall.envs.core.state import DRIVING
from closecall.envs.jit.arrays import Floats, Image, Singles


class SceneVecEnv(VecEnv):
    """With `traffic`, a slot is a world's `ego`. With None, each vehicle has one, world by world.

    The slots of a world are all done, and reset, when its last vehicle's episode ends. One that
    ends sooner gets its last reward and then waits in an absorbing state, with zeros for
    observation and reward, so returns and values are those of its own episode.
    """

    def __init__(
        self,
        scene: Scene,
        traffic: Driver | None,
        worlds: int,
        render_mode: str | None = None,
        ego: int = 0,
    ) -> None:
        self.episodes = Episodes(scene, traffic, worlds, render_mode, ego)
        self.scene, self.render_mode = scene, render_mode
        self.seats = 1 if traffic else scene.vehicles
        self._driven = slice(ego, ego + self.seats)
        self._actions: Singles = np.empty(0, np.float32)
        super().__init__(worlds * self.seats, scene.observation_space(), scene.action_space())

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        """Give world i the seed `seed` + i at the next reset."""
        seeds = super().seed(seed)
        self._seeds = [seeds[slot // self.seats] for slot in range(self.num_envs)]
        return self._seeds

    def reset(self) -> Singles:
        seeds, options = self._seeds[:: self.seats], self._options[:: self.seats]
        self.episodes.reset(seeds)
        for world in np.flatnonzero([bool(chosen) for chosen in options]):
            self.episodes.reset(seeds, options[world], np.array([world]))
        self._reset_seeds()
        self._reset_options()
        self.episodes.show()
        return self._observations()

    def step_async(self, actions: Singles) -> None:
        self._actions = self.scene.decode(actions, (self.num_envs,), "actions")

    def _advance(self, actions: Singles) -> Floats:
        """Step the worlds and return the rewards. A recipe overrides this to shape them."""
        return self.episodes.step(actions)

    def step_wait(self) -> VecEnvStepReturn:
        episodes, actions = self.episodes, self._actions
        if episodes.simulator.traffic is None:
            actions = actions.reshape(episodes.worlds, self.seats, -1)
        status = episodes.state.vehicles["status"][:, self._driven]
        rewards = self._advance(actions)[:, self._driven].astype(np.float32).ravel()
        over = (status != DRIVING).all(axis=1)
        dones = over.repeat(self.seats)
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        for slot in dones.nonzero()[0].tolist():
            world, seat = divmod(slot, self.seats)
            vehicle = self._driven.start + seat
            infos[slot] = info = episodes.info(world, vehicle)
            info["is_success"] = info["status"] == "goal"
            info["terminal_observation"] = episodes.observations[world, vehicle].copy()
            info["TimeLimit.truncated"] = info["status"] == "timeout"
        if len(worlds := over.nonzero()[0]):
            episodes.renew(worlds)
        episodes.show()
        return self._observations(), rewards, dones, infos

    def _observations(self) -> Singles:
        seen = self.episodes.observations[:, self._driven].copy()
        seen[self.episodes.state.vehicles["status"][:, self._driven] != DRIVING] = 0.0
        return seen.reshape(self.num_envs, -1)

    def get_images(self) -> list[Image | None]:
        return [self.episodes.render(world) for world in range(self.episodes.worlds)]

    def render(self, mode: str | None = None) -> Image | None:
        return self.episodes.render() if self.render_mode == "human" else super().render(mode)

    def close(self) -> None:
        self.episodes.display.close()

    # There are no environments inside, so this one answers for every slot.

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        setattr(self, attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        result = getattr(self, method_name)(*args, **kwargs)
        return [result for _ in self._get_indices(indices)]

    def env_is_wrapped(
        self,
        wrapper_class: type[gymnasium.Wrapper[Any, Any, Any, Any]],
        indices: VecEnvIndices = None,
    ) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
