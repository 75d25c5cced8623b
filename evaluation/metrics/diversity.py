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


@dataclass(frozen=True)
class Behaviours:
    """How each policy drove the same scenarios, with a copy of it in every vehicle."""

    succeeded: Mask  # (policies, scenarios): every vehicle reached its goal
    paths: Singles  # (policies, scenarios, steps, 2): the ego's positions
    lengths: Ints  # (policies, scenarios): how many of those positions it drove

    @classmethod
    def measure(
        cls, scene: Scene, policies: Driver, scenarios: int, seed: int, purpose: str
    ) -> Self:
        """Drive each variant of `policies` through the first scenarios of one list of cases."""
        simulator, count = Simulator(scene, policies, policies), policies.variants
        succeeded = np.zeros((count, scenarios), bool)
        paths = np.zeros((count, scenarios, scene.max_steps + 1, 2), np.float32)
        lengths = np.zeros((count, scenarios), np.int64)

        def trace(rows: Ints, state: State) -> None:
            egos, step = state.vehicles[:, 0], state.steps[0]
            paths[policy, rows, step, 0], paths[policy, rows, step, 1] = egos["x"], egos["y"]
            lengths[policy, rows] += egos["status"] == Status.DRIVING

        for policy in range(count):
            cases = Cases.grid(scene, count, np.arange(scenarios) * count + policy, seed, purpose)
            final = simulator.run(simulator.start(cases), trace, everyone=True)
            succeeded[policy] = (final.vehicles["status"] == Status.GOAL).all(axis=1)
        return cls(succeeded, paths, lengths)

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
            if succeeded[one, scenario] and succeeded[other, scenario]:
                a, b = paths[one, scenario], paths[other, scenario]
                steps, apart = min(lengths[one, scenario], lengths[other, scenario]), 0.0
                for step in range(steps):
                    apart += math.sqrt(
                        (a[step, 0] - b[step, 0]) ** 2 + (a[step, 1] - b[step, 1]) ** 2
                    )
                total += apart / steps
                shared += 1
        out[other] = total / shared if shared else math.nan
