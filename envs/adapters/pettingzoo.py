"""PettingZoo: every vehicle is an agent, and `car_0` is the ego."""

import copy
import logging
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium.spaces import Box
from pettingzoo import AECEnv, ParallelEnv
from pettingzoo.utils.conversions import parallel_to_aec_wrapper
from pettingzoo.utils.wrappers import OrderEnforcingWrapper

from closecall.envs.adapters.episodes import RESET_OPTIONS, Episodes, Snapshot, ends
from closecall.envs.core.interface import take_rows
from closecall.envs.core.scene import Scene, vector_space
from closecall.envs.core.state import DRIVING
from closecall.envs.errors import InputError, check_choice
from closecall.envs.jit.arrays import Image, Singles
from closecall.envs.rendering import RENDER_MODES

Observations = dict[str, Singles]
Infos = dict[str, dict[str, Any]]
Step = tuple[Observations, dict[str, float], dict[str, bool], dict[str, bool], Infos]


class TrafficEnv(ParallelEnv[str, Singles, Singles]):
    """Each agent has its own reward and its own end. `state()` joins all the vectors."""

    def __init__(self, scene: Scene, render_mode: str | None = None) -> None:
        self.episodes = Episodes(scene, None, 1, render_mode, info_seats=scene.vehicles)
        self.render_mode = render_mode
        self.metadata = {
            "name": f"closecall_{scene.name}",
            "render_modes": RENDER_MODES,
            "render_fps": 1 / scene.dt,
        }
        self.possible_agents = [f"car_{n}" for n in range(1 if scene.ego_only else scene.vehicles)]
        self.agents = []
        self.observation_spaces = {a: scene.observation_space() for a in self.possible_agents}
        self.action_spaces = {agent: scene.action_space() for agent in self.possible_agents}
        bounds = np.tile(vector_space(scene.features).high, scene.vehicles)
        self.state_space = Box(-bounds, bounds)

    @property
    def scene(self) -> Scene:
        return self.episodes.simulator.scene

    @property
    def max_cycles(self) -> int:
        """PettingZoo's name for the step limit."""
        return self.scene.max_steps

    @max_cycles.setter
    def max_cycles(self, value: int) -> None:
        self.episodes.change_rule("max_steps", value)

    def observation_space(self, agent: str) -> Any:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Any:
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, Infos]:
        # PettingZoo requires that unknown options pass.
        if isinstance(options, Mapping) and (unknown := set(options) - set(RESET_OPTIONS)):
            logging.getLogger("closecall").warning("ignoring unknown reset options %s", unknown)
            options = {name: options[name] for name in options if name not in unknown}
        self.episodes.reset(seed, options)
        seats = self._find_agents()
        self.episodes.show()
        return self._observations(seats), self._infos(seats)

    def step(self, actions: dict[str, Singles]) -> Step:
        seats = {agent: self.possible_agents.index(agent) for agent in self.agents}
        rewards = self.episodes.step(self.joint_action(actions))[0]
        terminated, truncated = ends(self.episodes.state.vehicles["status"][0])
        self._find_agents()
        self.episodes.show()
        return (
            self._observations(seats),
            {agent: float(rewards[seat]) for agent, seat in seats.items()},
            {agent: bool(terminated[seat]) for agent, seat in seats.items()},
            {agent: bool(truncated[seat]) for agent, seat in seats.items()},
            self._infos(seats),
        )

    def joint_action(self, actions: dict[str, Singles]) -> Singles:
        """Check the live agents' actions, and return them as (1, vehicles, action)."""
        if not self.agents:
            raise InputError("no agent is driving: call reset()")
        if not isinstance(actions, Mapping):
            raise InputError(f"actions must be a dict by agent, got {type(actions).__name__}")
        for agent in actions:
            check_choice("agent", agent, self.possible_agents)
        joint = np.zeros((1, self.scene.vehicles, len(self.scene.actions)), np.float32)
        for agent in self.agents:
            if agent not in actions:
                raise InputError(f"no action for {agent}, which is still driving")
            action = self.scene.decode(actions[agent], (), f"the action of {agent}")
            joint[0, self.possible_agents.index(agent)] = action
        return joint

    def _find_agents(self) -> dict[str, int]:
        status = self.episodes.state.vehicles["status"][0, : len(self.possible_agents)]
        driving = np.flatnonzero(status == DRIVING)
        seats = {self.possible_agents[seat]: seat for seat in driving.tolist()}
        self.agents = list(seats)
        return seats

    def _observations(self, seats: dict[str, int]) -> Observations:
        seen = self.episodes.seen()
        return {agent: take_rows(seen, seat) for agent, seat in seats.items()}

    def _infos(self, seats: dict[str, int]) -> Infos:
        return {agent: self.episodes.info(0, seat) for agent, seat in seats.items()}

    def state(self) -> Singles:
        return self.scene.observe(self.episodes.state).ravel()

    def snapshot(self) -> Snapshot:
        """Return a value from which `restore` goes on to the same bits."""
        return self.episodes.snapshot()

    def restore(self, snapshot: Snapshot) -> Observations:
        """Go back to a snapshot, and return the observations of the agents that drive there."""
        self.episodes.restore(snapshot)
        return self._observations(self._find_agents())

    def render(self) -> Image | None:
        return self.episodes.render()

    def close(self) -> None:
        self.episodes.display.close()


class _Turns(parallel_to_aec_wrapper[str, Singles, Singles]):
    def step(self, action: Singles | None) -> None:
        # Check now: the world moves only on the last agent's turn, too late to try again.
        agent = self.agent_selection
        if not (self.terminations[agent] or self.truncations[agent]):
            inner: Any = self.env.unwrapped
            inner.scene.decode(action, (), f"the action of {agent}")
            action = copy.copy(action)
        super().step(action)


def to_aec(env: ParallelEnv[str, Singles, Any]) -> AECEnv[str, Singles, Any]:
    """Return the AEC form of a parallel environment: the world moves once all have acted."""
    return OrderEnforcingWrapper(_Turns(env))
