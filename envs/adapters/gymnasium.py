"""Gymnasium: the user drives the ego among traffic, in one world or in many."""

from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from closecall.envs.adapters.episodes import Episodes, Snapshot, ends
from closecall.envs.core.driver import Driver
from closecall.envs.core.scene import Scene
from closecall.envs.core.state import DRIVING, STATUS_NAMES
from closecall.envs.errors import InputError, check_seed
from closecall.envs.jit.arrays import Floats, Image, Mask, Singles
from closecall.envs.rendering import RENDER_MODES

Info = dict[str, Any]


class EgoEnv(gymnasium.Env[Singles, Any]):
    """One world. `info` holds the ego's `status` and whether it `failed`."""

    metadata = {"render_modes": RENDER_MODES}  # noqa: RUF012

    def __init__(self, scene: Scene, traffic: Driver, render_mode: str | None = None) -> None:
        self.episodes = Episodes(scene, traffic, 1, render_mode)
        self.scene, self.render_mode = scene, render_mode
        self.metadata = {**self.metadata, "render_fps": 1 / scene.dt}
        self.observation_space = scene.observation_space()
        self.action_space = scene.action_space()
        self._over = False

    def reset(
        self, *, seed: int | None = None, options: Info | None = None
    ) -> tuple[Singles, Info]:
        seed = None if seed is None else check_seed(seed)
        if self._over and seed is None and options is None:
            self.episodes.renew(np.zeros(1, np.int64))
        else:
            self.episodes.reset(seed, options)
        super().reset(seed=seed)
        self._over = False
        self.episodes.show()
        return self.episodes.observations[0, 0].copy(), self.episodes.info(0, 0)

    def step(self, action: Any) -> tuple[Singles, float, bool, bool, Info]:
        if self._over:
            raise InputError("the episode is over: call reset()")
        episodes = self.episodes
        rewards = episodes.step(self.scene.decode(action, ())[None])
        info = episodes.info(0, 0)
        self._over = info["status"] != "driving"
        truncated = info["status"] == "timeout"
        episodes.show()
        observation = episodes.observations[0, 0].copy()
        return observation, rewards.item(0), self._over and not truncated, truncated, info

    def snapshot(self) -> Snapshot:
        """Return a value from which `restore` goes on to the same bits."""
        return self.episodes.snapshot()

    def restore(self, snapshot: Snapshot) -> Singles:
        """Go back to a snapshot, and return the observation there."""
        self.episodes.restore(snapshot)
        self._over = self.episodes.info(0, 0)["status"] != "driving"
        return np.array(self.episodes.observations[0, 0])

    def render(self) -> Any:
        return self.episodes.render()

    def close(self) -> None:
        self.episodes.display.close()


class EgoVectorEnv(VectorEnv[Singles, Any, Any]):
    """Many worlds in one batch. World i under seed s gives the bits of `EgoEnv` under s + i.

    A world whose episode ended is reset by the next step, which ignores its action.
    """

    metadata = {"render_modes": RENDER_MODES, "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012

    def __init__(
        self, scene: Scene, traffic: Driver, num_envs: int, render_mode: str | None = None
    ) -> None:
        self.episodes = Episodes(scene, traffic, num_envs, render_mode)
        self.scene, self.num_envs, self.render_mode = scene, num_envs, render_mode
        self.metadata = {**self.metadata, "render_fps": 1 / scene.dt}
        self.single_observation_space = scene.observation_space()
        self.single_action_space = scene.action_space()
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self._all = np.ones(num_envs, bool)

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: Info | None = None
    ) -> tuple[Singles, Info]:
        rows = None
        if isinstance(options, dict) and "reset_mask" in options:
            options = dict(options)
            mask = np.asarray(options.pop("reset_mask"))
            if mask.dtype != bool or mask.shape != (self.num_envs,):
                raise InputError(f"reset_mask must be {self.num_envs} booleans")
            rows = np.flatnonzero(mask)
        self.episodes.reset(seed, options, rows)
        super().reset(seed=seed if isinstance(seed, int) else None)
        self.episodes.show()
        return self.episodes.observations[:, 0].copy(), self._info(self._status())

    def step(self, actions: Any) -> tuple[Singles, Floats, Mask, Mask, Info]:
        episodes = self.episodes
        actions = self.scene.decode(actions, (self.num_envs,), "actions")
        over = (self._status() != DRIVING).nonzero()[0]
        rewards = episodes.step(actions)[:, 0].copy()  # 0 where the episode was over
        if len(over):
            episodes.renew(over)
        episodes.show()
        status = self._status()
        terminated, truncated = ends(status)
        return (
            episodes.observations[:, 0].copy(),
            rewards,
            terminated,
            truncated,
            self._info(status),
        )

    def _status(self) -> Any:
        return self.episodes.state.vehicles["status"][:, 0].copy()

    def _info(self, status: Any) -> Info:
        return {
            "status": STATUS_NAMES.take(status),
            "_status": self._all.copy(),
            "failed": self.episodes.state.vehicles["failed"][:, 0].copy(),
            "_failed": self._all.copy(),
        }

    def snapshot(self) -> Snapshot:
        """Return a value from which `restore` goes on to the same bits."""
        return self.episodes.snapshot()

    def restore(self, snapshot: Snapshot) -> Singles:
        """Go back to a snapshot, and return the observations there."""
        self.episodes.restore(snapshot)
        return self.episodes.observations[:, 0].copy()

    def render(self) -> Any:
        if self.render_mode != "rgb_array":
            return self.episodes.render()
        frames: list[Image | None] = [self.episodes.render(row) for row in range(self.num_envs)]
        return tuple(frames)

    def close_extras(self, **kwargs: Any) -> None:
        self.episodes.display.close()
