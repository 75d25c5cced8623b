"""Does a crash count against the planner? It does if it was avoidable, or the ego shares the fault.

The answer is that of `closecall test --trials 0`. It comes sooner, because the tests run from the
cheapest to the dearest, and each only on the crashes that do not count yet.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from closecall.envs.core.state import State
from closecall.envs.jit.arrays import Ints, Mask
from closecall.evaluation.verdicts.counterfactual import Judge
from closecall.evaluation.verdicts.fault import Finding, examine
from closecall.evaluation.verdicts.history import History
from closecall.evaluation.verdicts.supervision import find_takeovers


@dataclass(frozen=True)
class Crashes:
    """Failed episodes, and the tests that can make them count. Each test takes some of the rows."""

    judge: Judge
    history: History

    @classmethod
    def record(cls, judge: Judge, start: State) -> Self:
        """Drive at least one world that is known to fail, from its start."""
        return cls(judge, History.record(judge.simulator, start)[0])

    @cached_property
    def findings(self) -> list[Finding]:
        """The kind of each crash, and whose fault it was."""
        scene, ego = self.judge.simulator.scene, self.judge.simulator.ego
        return [examine(scene, self.history.trajectory(n), ego) for n in range(len(self.history))]

    def at_fault(self, rows: Ints) -> Mask:
        return np.array([self.findings[row].at_fault != "other" for row in rows], bool)

    def braking_escapes(self, rows: Ints) -> Mask:
        return self.judge.escapes_with(self.judge.brake, self._rewound(rows))

    def braking_in_lane_escapes(self, rows: Ints) -> Mask:
        if not self.judge.simulator.scene.steers:
            return np.zeros(len(rows), bool)
        return self.judge.escapes_with(self.judge.brake_in_lane, self._rewound(rows))

    def safe_policy_escapes(self, rows: Ints) -> Mask:
        return self.judge.escapes_with(self.judge.safe, self._rewound(rows))

    def safety_driver_escapes(self, rows: Ints) -> Mask:
        taken = find_takeovers(self.judge.safety_driver, self.judge.rerun, self.history, rows)
        return np.isin(rows, taken.rows[self.judge.escaped(taken.simulator.run(taken.state))])

    def reasons(self, tests: "Mapping[str, Test] | None" = None) -> list[str | None]:
        """Return for each crash the name of the first test that it meets, or None.

        By default these are `TESTS`, so that None is a crash that does not count.
        """
        reasons: list[str | None] = [None] * len(self.history)
        rows = np.arange(len(reasons))
        for name, test in (TESTS if tests is None else tests).items():
            if len(rows):
                met = test(self, rows)
                for row in rows[met]:
                    reasons[row] = name
                rows = rows[~met]
        return reasons

    def _rewound(self, rows: Ints) -> State:
        history = self.history
        steps = np.maximum(history.lasts - self.judge.rewind_steps, history.firsts)
        return history.at(rows, steps[rows])


Test = Callable[[Crashes, Ints], Mask]
TESTS: dict[str, Test] = {
    "fault": Crashes.at_fault,
    "braking": Crashes.braking_escapes,
    "braking_in_lane": Crashes.braking_in_lane_escapes,
    "safe_policy": Crashes.safe_policy_escapes,
    "safety_driver": Crashes.safety_driver_escapes,
}
