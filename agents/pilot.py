"""A driver as a plain policy, for use in an environment's loop."""

from typing import Any

import numpy as np

from closecall.agents.making import DriverLike, make_planner, make_scene
from closecall.envs.core.actions import check_numbers
from closecall.envs.core.scene import Scene
from closecall.envs.errors import check_integer
from closecall.envs.jit.arrays import Singles
from closecall.envs.jit.rng import stream


class Pilot:
    """`pilot(observation) -> action`, for one vehicle and one episode.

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

    def __call__(self, observation: Singles) -> Any:
        seen = check_numbers(observation, (len(self._scene.features),), "the observation")
        observations = np.array([seen], np.float32)
        return self._scene.encode(self._driver.act(observations, self._memory)[0])
