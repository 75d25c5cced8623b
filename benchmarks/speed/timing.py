"""The contenders, and how they are timed."""

import statistics
import time
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import gymnasium
import highway_env
import numpy as np

from closecall.agents.making import make_scene, make_traffic
from closecall.envs.adapters.gymnasium import EgoVectorEnv
from closecall.envs.core.scene import Scene
from closecall.envs.jit.threads import set_threads, threads

K = TypeVar("K")
Stepper = Callable[[], int]  # does some work, and returns the number of units done

WORLDS = 1_024
ROUNDS = 15  # the contenders take turns, so that a slow moment of the machine hits them all
IDLE = 1  # highway-env's action that keeps lane and speed

_JUNCTION = "intersection-v2", {"initial_vehicle_count": 3, "spawn_probability": 0.0}
PEERS: dict[str, tuple[str, dict[str, Any]]] = {
    "crossing": _JUNCTION,
    "right-turn": _JUNCTION,
    "merge": ("merge-generic-v1", {"vehicles_count": 0}),
    "straight-road": ("highway-v0", {"lanes_count": 3, "vehicles_count": 2}),
    "convoy": ("highway-v0", {"lanes_count": 4, "vehicles_count": 4}),
    "lane-graph": ("highway-v0", {"lanes_count": 4, "vehicles_count": 7}),
}
ROAD_PEERS = {"motorway": ("highway-v0", {"lanes_count": 3, "vehicles_count": 19})}
# It hands out one attribute of the environment, and so does no work at all.
CHEAPEST = {"type": "AttributesObservation", "attributes": ["time"]}


def peer(
    name: str, cheapest: bool = False, observation: dict[str, Any] | None = None
) -> tuple[gymnasium.Env[Any, Any], int]:
    """Return the nearest highway-env scene, and a seed under which it has as many vehicles."""
    gymnasium.register_envs(highway_env)
    scene, (env_id, config) = make_scene(f"{name}-v0"), (PEERS | ROAD_PEERS)[name]
    config = config | dict.fromkeys(
        ("simulation_frequency", "policy_frequency"), round(1 / scene.dt)
    )
    if observation := CHEAPEST if cheapest else observation:
        config |= {"observation": observation}
    env: Any = gymnasium.make(env_id, config=config, disable_env_checker=True)
    for seed in range(1_000):  # it drops some vehicles at random
        env.reset(seed=seed)
        if len(env.unwrapped.road.vehicles) == scene.vehicles:
            return env, seed
    raise RuntimeError(f"highway-env never placed {scene.vehicles} vehicles")


def onward(scene: Scene) -> Any:
    """Return the action that drives straight on, and gains a little speed."""
    return scene.action(1.0)


def single(env: gymnasium.Env[Any, Any], seed: int | None, action: Any = IDLE) -> Stepper:
    env.reset(seed=seed or 0)

    def step() -> int:
        _, _, terminated, truncated, _ = env.step(action)
        if terminated or truncated:
            env.reset(seed=seed)
        return 1

    return step


def vector(scene: Scene, worlds: int = WORLDS, settle: int = 150) -> Stepper:
    """Return the stepper of what `make_vec` makes, past the first rush of resets."""
    envs, actions = (
        EgoVectorEnv(scene, make_traffic(scene), worlds),
        np.array([onward(scene)] * worlds),
    )
    envs.reset(seed=0)

    def step() -> int:
        envs.step(actions)
        return worlds

    for _ in range(settle):
        step()
    return step


def on_one_core(step: Stepper) -> Stepper:
    def alone() -> int:
        cores = threads()
        set_threads(1)
        try:
            return step()
        finally:
            set_threads(cores)

    return alone


def time_in_turns(
    steppers: Mapping[K, Stepper], seconds: float, clock: Callable[[], float] = time.perf_counter
) -> dict[K, float]:
    """Return each contender's units a second: the median of its rounds."""
    rates: dict[K, list[float]] = {name: [] for name in steppers}
    for _ in range(ROUNDS):
        for name, step in steppers.items():
            step()
            done, began = 0, clock()
            while (elapsed := clock() - began) < seconds / ROUNDS or not done:
                done += step()
            rates[name].append(done / elapsed)
    return {name: statistics.median(values) for name, values in rates.items()}
