"""Gymnasium: the user drives the ego among traffic, in one world or in many."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import gymnasium
import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from closecall.envs.adapters.episodes import Episodes, Snapshot, ends, status_of
from closecall.envs.adapters.infos import Info, is_numeric
from closecall.envs.core.driver import Driver
from closecall.envs.core.interface import each_array, take_rows
from closecall.envs.core.scene import Scene
from closecall.envs.core.state import DRIVING, STATUS_NAMES, TIMEOUT
from closecall.envs.errors import InputError, check_choice, check_seed
from closecall.envs.jit.arrays import Floats, Image, Mask
from closecall.envs.rendering import RENDER_MODES


class _LimitInSpec:
    """Writes the scene's step limit into the spec that Gymnasium gives the environment.

    A limit in the registry would not follow `max_steps`, and would cost a wrapper at every step.
    """

    scene: Scene
    _spec: EnvSpec | None = None

    @property
    def spec(self) -> EnvSpec | None:
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        if spec is not None and is_numeric(self.scene):
            spec = replace(spec, max_episode_steps=self.scene.max_steps)
        self._spec = spec


class EgoEnv(_LimitInSpec, gymnasium.Env[Any, Any]):
    """One world, in which the caller drives the ego."""

    metadata = {"render_modes": RENDER_MODES}  # noqa: RUF012

    def __init__(self, scene: Scene, traffic: Driver, render_mode: str | None = None) -> None:
        self.episodes = Episodes(scene, traffic, 1, render_mode, info_seats=1)
        self.scene, self.render_mode = scene, render_mode
        self.metadata = {**self.metadata, "render_fps": 1 / scene.dt}
        self.observation_space = scene.observation_space()
        self.action_space = scene.action_space()
        self._over = False

    def reset(self, *, seed: int | None = None, options: Info | None = None) -> tuple[Any, Info]:
        seed = None if seed is None else check_seed(seed)
        if self._over and seed is None and options is None:
            self.episodes.renew(np.zeros(1, np.int64))
        else:
            self.episodes.reset(seed, options)
        super().reset(seed=seed)
        self._over = False
        self.episodes.show()
        return self.episodes.seen_by_ego(), self.episodes.info(0, 0)

    def step(self, action: Any) -> tuple[Any, float, bool, bool, Info]:
        if self._over:
            raise InputError("the episode is over: call reset()")
        episodes = self.episodes
        rewards = episodes.step(self.scene.decode(action, ())[None])
        info = episodes.info(0, 0)
        status = status_of(info)
        self._over, truncated = status != DRIVING, status == TIMEOUT
        episodes.show()
        observation = episodes.seen_by_ego()
        return observation, rewards.item(0), self._over and not truncated, truncated, info

    def snapshot(self) -> Snapshot:
        """Return a value from which `restore` goes on to the same bits."""
        return self.episodes.snapshot()

    def restore(self, snapshot: Snapshot) -> Any:
        """Go back to a snapshot, and return the observation there."""
        self.episodes.restore(snapshot)
        self._over = status_of(self.episodes.info(0, 0)) != DRIVING
        return self.episodes.seen_by_ego()

    def render(self) -> Any:
        return self.episodes.render()

    def close(self) -> None:
        self.episodes.display.close()


class EgoVectorEnv(_LimitInSpec, VectorEnv[Any, Any, Any]):
    """Many worlds in one batch. World i under seed s gives the bits of `EgoEnv` under s + i.

    A world whose episode ended is reset as `autoreset_mode` says: by the next step, which ignores
    its action; by the same step, which keeps the end in `final_obs` and `final_info`; or only by
    the caller, with a `reset_mask`.
    """

    metadata = {"render_modes": RENDER_MODES, "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012

    def __init__(
        self,
        scene: Scene,
        traffic: Driver,
        num_envs: int,
        render_mode: str | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
    ) -> None:
        if not isinstance(autoreset_mode, AutoresetMode):
            check_choice("autoreset_mode", autoreset_mode, [mode.value for mode in AutoresetMode])
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        self.episodes = Episodes(scene, traffic, num_envs, render_mode, info_seats=1)
        self.scene, self.num_envs, self.render_mode = scene, num_envs, render_mode
        self.metadata = {**self.metadata, "render_fps": 1 / scene.dt}
        self.metadata["autoreset_mode"] = self.autoreset_mode
        self.single_observation_space = scene.observation_space()
        self.single_action_space = scene.action_space()
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self._all = np.ones(num_envs, bool)

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: Info | None = None
    ) -> tuple[Any, Info]:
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
        return self.episodes.seen(), self._info(self._all)

    def step(self, actions: Any) -> tuple[Any, Floats, Mask, Mask, Info]:
        episodes = self.episodes
        actions = self.scene.decode(actions, (self.num_envs,), "actions")
        over = (self._status() != DRIVING).nonzero()[0]
        if len(over) and self.autoreset_mode is AutoresetMode.DISABLED:
            raise InputError(f"the episode of world {over[0]} is over: reset it with a reset_mask")
        rewards = episodes.step(actions, over)[:, 0].copy()  # 0 where the episode was over
        terminated, truncated = ends(self._status())
        same_step = self.autoreset_mode is AutoresetMode.SAME_STEP
        final = self._reset_ended(terminated | truncated) if same_step else {}
        episodes.show()
        info = self._info(self._all)
        info.update(final)
        return episodes.seen(), rewards, terminated, truncated, info

    def _reset_ended(self, ended: Mask) -> Info:
        """Reset the worlds whose episodes just ended, and return what `info` keeps of the ends."""
        if not len(rows := ended.nonzero()[0]):
            return {}

        def among_zeros(last: Any) -> Any:
            every = np.zeros((self.num_envs, *last.shape[1:]), last.dtype)
            every[rows] = last
            return every

        seen = each_array(among_zeros, self.episodes.seen(rows))
        if isinstance(seen, dict):  # which Gymnasium's wrappers index by world
            seen = np.array([take_rows(seen, row) for row in range(self.num_envs)])
        info = self._info(ended)
        self.episodes.renew(rows)
        return {"final_obs": seen, "_final_obs": ended, "final_info": info, "_final_info": ended}

    def _status(self) -> Any:
        return self.episodes.state.vehicles["status"][:, 0].copy()

    def _info(self, mask: Mask) -> Info:
        if self.episodes.infos is not None:
            return self.episodes.infos.of_egos(mask.copy())
        egos = self.episodes.state.vehicles[:, 0]
        return {
            "status": STATUS_NAMES.take(egos["status"]),
            "_status": mask.copy(),
            "failed": egos["failed"].copy(),
            "_failed": mask.copy(),
        }

    def snapshot(self) -> Snapshot:
        """Return a value from which `restore` goes on to the same bits."""
        return self.episodes.snapshot()

    def restore(self, snapshot: Snapshot) -> Any:
        """Go back to a snapshot, and return the observations there."""
        self.episodes.restore(snapshot)
        return self.episodes.seen()

    def render(self) -> Any:
        if self.render_mode != "rgb_array":
            return self.episodes.render()
        frames: list[Image | None] = [self.episodes.render(row) for row in range(self.num_envs)]
        return tuple(frames)

    def close_extras(self, **kwargs: Any) -> None:
        self.episodes.display.close()
