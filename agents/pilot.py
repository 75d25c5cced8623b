"""A driver as a plain policy, for use in an environment's loop."""

from typing import Any

import numpy as np

from closecall.agents.making import DriverLike, make_planner, make_scene
from closecall.agents.user.driver import UserDriver
from closecall.envs.adapters.episodes import Episodes
from closecall.envs.core.actions import check_numbers
from closecall.envs.core.scene import Scene
from closecall.envs.core.world import World, Worlds
from closecall.envs.errors import InputError, check_choice, check_integer
from closecall.envs.jit.arrays import Singles
from closecall.envs.jit.rng import stream


class Pilot:
    """`pilot(observation) -> action`, for one vehicle and one episode.

    A planner that reads `seen.world` needs the environment too: `pilot(observation, env)`, or with
    PettingZoo, `pilot(observation, env, agent)`.

    Args:
        scene: Where it drives.
        driver: See `make_planner`. None is the scene's default planner.
        variant: Which of the driver's behaviours to use.
        seed: The root of the driver's random numbers.
    """

    def __init__(
        self,
        scene: str | Scene,
        driver: DriverLike | None = None,
        *,
        variant: int = 0,
        seed: int = 0,
    ) -> None:
        self._scene = make_scene(scene)
        self._driver = make_planner(self._scene, driver)
        variants = np.array([check_integer("variant", variant, 0, self._driver.variants - 1)])
        self._memory = self._driver.memory(stream(seed, "pilot", np.array([0])), variants)

    def __call__(self, observation: Singles, env: Any = None, agent: str | None = None) -> Any:
        if env is None:
            return self._scene.encode(self._driver.act(self._row(observation), self._memory)[0])
        worlds = _worlds(env, agent)
        if (worlds.scene.name, worlds.scene.vehicles) != (self._scene.name, self._scene.vehicles):
            raise InputError("the pilot was made for another scene: pass it env.unwrapped.scene")
        if worlds.scene.interface is not None:  # drivers read the vector, whatever a learner sees
            observation = env.unwrapped.episodes.observations[0, worlds.seats[0]]
        controls = self._driver.act_in_world(worlds, self._row(observation), self._memory)
        return (worlds.scene if worlds.scene.interface else self._scene).encode(controls[0])

    def _row(self, observation: Singles) -> Singles:
        seen = check_numbers(observation, (len(self._scene.features),), "the observation")
        return np.array([seen], np.float32)

    def close(self) -> None:
        """Close the instance of the planner that it made, or end its program."""
        if isinstance(self._driver, UserDriver):
            self._driver.close()


def world_of(env: Any, agent: str | None = None) -> World:
    """Return what `seen.world` would be now, in a Gymnasium or PettingZoo environment.

    Args:
        env: A closecall environment of one world, wrapped or not.
        agent: In PettingZoo, whose view it is. By default the first agent's.
    """
    worlds = _worlds(env, agent)
    return World(worlds.scene, worlds.views())


def _worlds(env: Any, agent: str | None) -> Worlds:
    inner = getattr(env, "unwrapped", env)
    episodes = getattr(inner, "episodes", None)
    if not isinstance(episodes, Episodes) or episodes.worlds != 1:
        raise InputError(f"a closecall environment of one world is needed, got {env!r:.60}")
    agents, state = getattr(inner, "possible_agents", []), episodes.state
    seat = 0 if agent is None else agents.index(check_choice("agent", agent, agents))
    return Worlds(episodes.simulator.scene, state.vehicles, state.steps, np.array([seat]))
