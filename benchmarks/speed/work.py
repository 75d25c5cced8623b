"""The speed of whole jobs: inference, a campaign with its verdicts, and PPO. And a profile."""

import cProfile
import time
from typing import Any

import numpy as np

from closecall.agents.learned.network import shipped
from closecall.agents.making import make_safe_driver, make_scene, make_simulator, make_traffic
from closecall.benchmarks.speed import timing
from closecall.envs.adapters.gymnasium import EgoVectorEnv
from closecall.envs.core.cases import Cases
from closecall.envs.core.scene import Scene
from closecall.envs.core.simulator import Simulator
from closecall.envs.errors import needs_extra
from closecall.envs.jit.threads import set_threads, threads
from closecall.evaluation.storage.case_table import measure
from closecall.evaluation.table import Table
from closecall.evaluation.verdicts.counterfactual import Judge

TESTS, FAILURES, BATCH = 15_000, 250, 4_096
_PHASES = EgoVectorEnv.step, Simulator.act, Scene.step, Scene.observe


def work_table(seconds: float) -> Table:
    """Measure the jobs. Under a second, they shrink in proportion."""
    scale = min(1.0, seconds)
    with needs_extra("train"):
        rows = _inference(seconds)
        rows += [_campaign(name, scale, seconds) for name in ("crossing", "right-turn")]
        rows += [_ppo(name, scale) for name in ("crossing", "straight-road", "lane-graph")]
    return Table("Whole jobs", ["Job", "Measured", "That is"], rows)


def _inference(seconds: float) -> list[list[str]]:
    import torch

    networks, layers = shipped("crossing-diverse").take([0]), list[torch.nn.Module]()
    for weight in networks.weights:
        layers += [torch.nn.Linear(*weight.shape[1:]), torch.nn.ReLU()]
    model, which = torch.nn.Sequential(*layers[:-1]), np.zeros(BATCH, np.int64)
    inputs = np.random.default_rng(0).standard_normal((BATCH, networks.sizes[0]), np.float32)
    tensor, before = torch.from_numpy(inputs), torch.get_num_threads()
    torch.set_num_threads(1)

    def ours() -> int:
        return len(networks(inputs, which))

    with torch.inference_mode():
        steppers = {"one": timing.on_one_core(ours), "all": ours}
        rate = timing.time_in_turns(steppers | {"torch": lambda: len(model(tensor))}, seconds)
    torch.set_num_threads(before)
    job = f"A {'-'.join(map(str, networks.sizes))} network on {BATCH:,} rows"
    return [
        [f"{job}, {cores}", f"{rate[own]:,.0f} rows/s", f"{rate[own] / rate[other]:.2f} × {peer}"]
        for own, cores, other, peer in (
            ("one", "one core", "torch", "torch"),
            ("all", f"{threads()} cores", "one", "one core"),
        )
    ]


def _campaign(name: str, scale: float, seconds: float) -> list[str]:
    """Time the tests, and the paper's verdicts on so many of their failures, repeated if few."""
    simulator, peer = make_simulator(f"{name}-v0"), timing.single(*timing.peer(name))
    judge = Judge(simulator, make_safe_driver(simulator.scene))

    def job(tests: int, failures: int) -> float:
        began = time.perf_counter()
        cases = Cases.grid(simulator.scene, simulator.variants, np.arange(tests), 0)
        batches = (cases.take(slice(first, first + 2_500)) for first in range(0, tests, 2_500))
        done = [measure(simulator, batch) for batch in batches]
        failed, steps = (np.concatenate([part[k] for part in done]) for k in ("failed", "steps"))
        rows = np.resize(np.flatnonzero(failed), failures if failed.any() else 0)
        judge.judge(judge.rewound(simulator.start(cases.take(rows)), steps[rows]), steps[rows])
        return time.perf_counter() - began

    job(500, 2)  # load the kernels
    tests, failures = max(500, round(TESTS * scale)), max(2, round(FAILURES * scale))
    before, took, after = (
        timing.time_in_turns({0: peer}, seconds),
        job(tests, failures),
        timing.time_in_turns({0: peer}, seconds),
    )
    return [
        f"{tests:,} tests of {name}, and verdicts on {failures} failures",
        f"{took:.1f} s",
        f"{took * (before[0] + after[0]) / 2:,.0f} highway-env steps",
    ]


def _ppo(name: str, scale: float) -> list[str]:
    import torch
    from stable_baselines3 import PPO

    from closecall.envs.adapters.sb3 import SceneVecEnv

    class Timed(SceneVecEnv):
        spent = 0.0

        def step(self, actions: Any) -> Any:
            began = time.perf_counter()
            result = super().step(actions)
            self.spent += time.perf_counter() - began
            return result

    scene, cores = make_scene(f"{name}-v0"), torch.get_num_threads()
    env = Timed(scene, make_traffic(scene), 128)
    torch.set_num_threads(1)  # as the recipes do: it is quicker at this size
    model = PPO("MlpPolicy", env, n_steps=64, batch_size=2048, n_epochs=4, seed=0, device="cpu")
    model.learn(1)
    env.spent, began = 0.0, time.perf_counter()
    model.learn(max(1, round(200_000 * scale)))
    took = time.perf_counter() - began
    torch.set_num_threads(cores)
    return [
        f"PPO on {name}: 128 worlds, 64 steps, batches of 2,048, 4 epochs",
        f"{model.num_timesteps / took:,.0f} samples/s",
        f"{env.spent / took:.0%} in the environment",
    ]


def profile_table(seconds: float) -> Table:
    """Split a step of `make_vec` into its phases, on one core and on all."""
    rows, cores = [], threads()
    for name in timing.PEERS:
        step = timing.vector(make_scene(f"{name}-v0"), settle=min(150, round(50 * seconds)))
        for count in dict.fromkeys((1, cores)):
            set_threads(count)
            with cProfile.Profile() as profile:
                timing.time_in_turns({name: step}, seconds / 2)
            calls = {e.code: e for e in profile.getstats()}
            whole, traffic, move, observe = (calls[each.__code__] for each in _PHASES)
            parts = [traffic.totaltime, move.totaltime, observe.totaltime]
            parts.append(whole.totaltime - sum(parts))
            rows.append([name, str(count), *(f"{1e6 * t / whole.callcount:,.0f}" for t in parts)])
    columns = ["Scene", "Cores", "Traffic", "Move", "Observe", "Resets and Python"]
    return Table(f"Microseconds in a step of {timing.WORLDS:,} worlds", columns, rows)
