"""Success rates and inter-policy diversity: Eq. 1 of Nishiyama et al. (2020)."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from closecall.envs.core.cases import Cases
from closecall.envs.core.driver import Driver
from closecall.envs.core.scene import Scene
from closecall.envs.core.simulator import Simulator
from closecall.envs.core.state import State, Status
from closecall.envs.jit.arrays import Floats, Ints, Mask, Singles
from closecall.envs.jit.kernels import kernel
from closecall.envs.jit.threads import parallel_for

_WATCHED = 8  # vehicles of the traffic


@dataclass(frozen=True)
class Behaviours:
    """How each policy drove the same scenarios, with a copy of it in every vehicle."""

    succeeded: Mask  # (policies, drives): the scenario of that drive was a success
    paths: Singles  # (policies, drives, times, 2): a vehicle's positions
    lengths: Ints  # (policies, drives): how many of those positions it drove

    @classmethod
    def measure(
        cls,
        scene: Scene,
        policies: Driver,
        scenarios: int,
        seed: int,
        purpose: str,
        of_traffic: bool = False,
    ) -> Self:
        """Drive each variant of `policies` through the first scenarios of one list of cases.

        A scenario is a success if every vehicle reaches its goal. Where the others have none, it is
        if the ego does, and nobody crashes meanwhile. The drives are the ego's, tick by tick, or
        with `of_traffic`, those of a few other vehicles, second by second.
        """
        simulator, count = Simulator(scene, policies, policies), policies.variants
        seats = slice(1, min(1 + _WATCHED, scene.vehicles)) if of_traffic else slice(0, 1)
        every = math.ceil(1 / scene.dt) if of_traffic else 1
        shape = count, scenarios, seats.stop - seats.start
        succeeded, lengths = np.zeros(shape, bool), np.zeros(shape, np.int64)
        paths = np.zeros((*shape, scene.max_steps // every + 1, 2), np.float32)
        everyone = len(scene.map.routes) == scene.vehicles

        def trace(rows: Ints, state: State) -> None:
            time, between = divmod(state.steps[0], every)
            if not between:
                cars, own = state.vehicles[:, seats], paths[policy, :, :, time]
                own[rows, :, 0], own[rows, :, 1] = cars["x"], cars["y"]
                lengths[policy, rows] += cars["status"] == Status.DRIVING

        for policy in range(count):
            cases = Cases.grid(scene, count, np.arange(scenarios) * count + policy, seed, purpose)
            cars = simulator.run(simulator.start(cases), trace, everyone=everyone).vehicles
            arrived = (cars["status"] == Status.GOAL)[:, : None if everyone else 1].all(axis=1)
            succeeded[policy] = (arrived & ~cars["failed"].any(axis=1))[:, None]
        drives = count, scenarios * shape[2]
        return cls(
            succeeded.reshape(drives), paths.reshape(*drives, -1, 2), lengths.reshape(drives)
        )

    def take(self, policies: Ints) -> Self:
        """Return the drives of some of the policies."""
        return type(self)(self.succeeded[policies], self.paths[policies], self.lengths[policies])

    def distances(self, policy: int) -> Floats:
        """Return D_IP between one policy and each, or NaN where they share no success."""
        out = np.empty(len(self.paths))
        parallel_for(_distances, len(out), 4, self.succeeded, self.paths, self.lengths, policy, out)
        return out

    def diversity(self) -> float:
        """Return D_IP of the set: the mean over all pairs of different policies."""
        table = np.array([self.distances(policy) for policy in range(len(self.paths))])
        pairs = table[~np.eye(len(table), dtype=bool) & ~np.isnan(table)]
        return float(pairs.mean()) if len(pairs) else 0.0

    def scores(self) -> dict[str, float]:
        """Return the set's row of Table I."""
        rates = self.succeeded.mean(axis=1)
        return {
            "policies": len(rates),
            "scenarios": self.succeeded.shape[1],
            "success_rate": float(rates.mean()),
            "least_success_rate": float(rates.min()),
            "d_ip": self.diversity(),
        }


@kernel
def _distances(
    first: int, end: int, succeeded: Mask, paths: Singles, lengths: Ints, one: int, out: Floats
) -> None:
    for other in range(first, end):
        total, shared = 0.0, 0
        for scenario in range(paths.shape[1]):
            steps, apart = min(lengths[one, scenario], lengths[other, scenario]), 0.0
            if steps and succeeded[one, scenario] and succeeded[other, scenario]:
                a, b = paths[one, scenario], paths[other, scenario]
                for step in range(steps):
                    apart += math.sqrt(
                        (a[step, 0] - b[step, 0]) ** 2 + (a[step, 1] - b[step, 1]) ** 2
                    )
                total += apart / steps
                shared += 1
        out[other] = total / shared if shared else math.nan
