"""Stable-Baselines3: a native `VecEnv`, for the ego alone or for one policy in every vehicle."""

import time
from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from closecall.envs.adapters.episodes import LIVE_OPTIONS, Episodes, status_of
from closecall.envs.adapters.infos import Info
from closecall.envs.core.driver import Driver
from closecall.envs.core.interface import take_rows
from closecall.envs.core.scene import Scene
from closecall.envs.core.state import DRIVING, TIMEOUT, Status
from closecall.envs.errors import InputError
from closecall.envs.jit.arrays import Floats, Image, Mask, Singles


class SceneVecEnv(VecEnv):
    """With `traffic`, a slot is a world's `ego`. With None, each vehicle has one, world by world.

    The slots of a world are all done, and reset, when its last vehicle's episode ends. One that
    ends sooner gets its last reward and then waits in an absorbing state, with zeros for
    observation and reward, so returns and values are those of its own episode.

    With `full_info`, on a scene whose `info` is numeric, every step has it, with `waiting`, and
    an end has `episode` as from SB3's `Monitor`. Otherwise only an end has an `info`.
    """

    def __init__(
        self,
        scene: Scene,
        traffic: Driver | None,
        worlds: int,
        render_mode: str | None = None,
        ego: int = 0,
        full_info: bool = False,
    ) -> None:
        self.seats = 1 if traffic else scene.vehicles
        info_seats = self.seats if full_info and ego == 0 else 0
        self.episodes = Episodes(scene, traffic, worlds, render_mode, ego, info_seats)
        self.scene, self.render_mode = scene, render_mode
        self._driven = slice(ego, ego + self.seats)
        self._actions: Singles = np.empty(0, np.float32)
        super().__init__(worlds * self.seats, scene.observation_space(), scene.action_space())
        rate: dict[str, Any] = {"render_fps": 1 / scene.dt}
        self.metadata |= rate
        self._returns, self._lengths = np.zeros(self.num_envs), np.zeros(self.num_envs, np.int64)
        self._made_at = time.time()

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        """Give world i the seed `seed` + i at the next reset."""
        seeds = super().seed(seed)
        self._seeds = [seeds[slot // self.seats] for slot in range(self.num_envs)]
        return self._seeds

    def reset(self) -> Any:
        seeds, options = self._seeds[:: self.seats], self._options[:: self.seats]
        self.episodes.reset(seeds)
        for world in np.flatnonzero([bool(chosen) for chosen in options]):
            self.episodes.reset(seeds, options[world], np.array([world]))
        self._returns[:], self._lengths[:] = 0.0, 0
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
        waiting = (status != DRIVING).ravel()
        rewards = self._advance(actions)[:, self._driven].astype(np.float32).ravel()
        over = (status != DRIVING).all(axis=1)
        dones = over.repeat(self.seats)
        infos = self._infos(rewards, waiting)
        if len(worlds := over.nonzero()[0]):
            last = self._seen(worlds)
            for row, slot in enumerate(dones.nonzero()[0].tolist()):
                self._end(slot, infos[slot])
                infos[slot]["terminal_observation"] = take_rows(last, row)
            episodes.renew(worlds)
        episodes.show()
        return self._observations(), rewards, dones, infos

    def _infos(self, rewards: Singles, waiting: Mask) -> list[Info]:
        if self.episodes.infos is None:
            return [{} for _ in range(self.num_envs)]
        self._returns += rewards
        self._lengths += ~waiting
        infos = self.episodes.infos.of_all()
        for info, waits in zip(infos, waiting.tolist(), strict=True):
            info["waiting"] = waits
        return infos

    def _end(self, slot: int, info: Info) -> None:
        """Add to a slot's `info` what SB3 reads at the end of an episode."""
        world, seat = divmod(slot, self.seats)
        vehicle = self._driven.start + seat
        if self.episodes.infos is None:
            info |= self.episodes.info(world, vehicle)
            info["is_success"] = status_of(info) == Status.GOAL
        elif length := self._lengths.item(slot):
            seconds = round(time.time() - self._made_at, 6)
            info["episode"] = {"r": self._returns.item(slot), "l": length, "t": seconds}
            self._returns[slot], self._lengths[slot] = 0.0, 0
        else:  # an empty seat had no episode, and must not lower the success rate
            del info["is_success"]
        info["TimeLimit.truncated"] = status_of(info) == TIMEOUT

    def _seen(self, *worlds: Any) -> Any:
        """Return the observations in some worlds, or in all. A recipe may change them."""
        return self.episodes.seen(*worlds)

    def _observations(self) -> Any:
        seen = self._seen()
        waiting = (self.episodes.state.vehicles["status"][:, self._driven] != DRIVING).ravel()
        for array in seen.values() if isinstance(seen, dict) else [seen]:
            array[waiting] = 0
        return seen

    def get_images(self) -> list[Image | None]:
        return [self.episodes.render(world) for world in range(self.episodes.worlds)]

    def render(self, mode: str | None = None) -> Image | None:
        return self.episodes.render() if self.render_mode == "human" else super().render(mode)

    def close(self) -> None:
        self.episodes.display.close()

    # There are no environments inside, so this one answers for every slot.

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        owner = self.scene if attr_name in self.scene.option_values() else self
        return [getattr(owner, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        if attr_name in LIVE_OPTIONS:
            if set(self._get_indices(indices)) != set(range(self.num_envs)):
                raise InputError(f"all slots share one scene, so set {attr_name} with no indices")
            self.episodes.change_rule(attr_name, value)
            self.scene = self.episodes.simulator.scene
        elif attr_name in ("scene", "traffic", *self.scene.option_values()):
            raise InputError(
                f"{attr_name} is fixed once the environment is made: make a new one. "
                f"set_attr can change {', '.join(LIVE_OPTIONS)}"
            )
        else:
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
        # Not with shared seats: `evaluate_policy` would wait for ever for an empty one's `episode`.
        monitors = wrapper_class is Monitor and self.episodes.infos is not None and self.seats == 1
        return [monitors for _ in self._get_indices(indices)]
