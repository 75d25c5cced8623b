"""Could the ego have avoided a failure? Section IV of Nishiyama et al. (2020).

Rewind, change the ego's driver, and rerun every driver in closed loop.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, get_args

import numpy as np

from closecall.agents.baselines import Brake
from closecall.agents.reference.safety_driver import SafetyDriver
from closecall.agents.reference.simple import BrakeInLane
from closecall.envs.core.driver import Driver
from closecall.envs.core.scene import MAX_STEPS
from closecall.envs.core.simulator import Simulator
from closecall.envs.core.state import State, Status
from closecall.envs.errors import check_integer, check_number
from closecall.envs.jit.arrays import Ints, Mask, Singles
from closecall.evaluation.storage.answers import AVOIDABLE, Answer
from closecall.evaluation.storage.trajectories import Trajectory, record, record_to_end
from closecall.evaluation.verdicts.fault import AtFault
from closecall.evaluation.verdicts.hindsight import Hindsight, escaped, stacked
from closecall.evaluation.verdicts.parameters import search_parameters, with_parameters

Kind = Literal["planner_specific", "generic", "unavoidable"]
KINDS: tuple[Kind, ...] = get_args(Kind)

OVERTIME = 10.0  # s that a rerun goes on past the step limit


@dataclass(frozen=True)
class Verdict:
    """What the counterfactuals made of one failure.

    Attributes:
        kind: Other parameters of the planner escape; or else the safe policy does; or neither.
        rewound_to: The step from which the reruns set out.
        short_rewind: The failure came too soon for a whole rewind.
        trials: Parameter sets tried: 0 for a planner that declares no parameter space.
        theta: The parameters that escaped.
        escape: What happened in the rerun that escaped.
        reached_goal: The ego reached its goal in that rerun.
        plan: For an unavoidable failure, controls by tick that escape with hindsight, if any were
            found. `escape` is then their rerun.
        answer: Whether the ego could have avoided it: "safety_driver", "with_warning",
            "with_hindsight" or "none_found". None if only the search with hindsight could tell,
            and that was skipped.
        escaped_by: What gave that answer: "safety_driver", "parameters", "safe_policy",
            "braking", "braking_in_lane" or "hindsight".
        standoff: In that escape the ego comes to a stand, short of its goal.
        answers_escape: What happened in it, from the takeover or from the rewind.
        takeover_reason: Why the safety driver took over, if it did.
        braking_escapes: Plain braking escapes from the rewind.
        mode: What kind of crash it was.
        at_fault: Whose fault it was: "ego", "shared" or "other".
        reason: Why, in a sentence.
        delta_v: For a collision, the change of velocity of the lighter party, in m/s.
    """

    kind: Kind
    rewound_to: int
    short_rewind: bool
    trials: int
    theta: dict[str, float] | None = None
    escape: Trajectory | None = None
    reached_goal: bool = False
    plan: Singles | None = None
    answer: Answer | None = None
    escaped_by: str | None = None
    standoff: bool = False
    answers_escape: Trajectory | None = None
    takeover_reason: str | None = None
    braking_escapes: bool = False
    mode: str | None = None
    at_fault: AtFault | None = None
    reason: str | None = None
    delta_v: float | None = None

    @property
    def avoidable(self) -> bool:
        """Whether the safety driver escapes, or the ego does with a warning."""
        return self.answer in AVOIDABLE


@dataclass(frozen=True)
class Judge:
    """Judges failures of `simulator`'s ego. A verdict does not depend on the batch.

    Attributes:
        simulator: The scene and the drivers that failed.
        safe: The driver of the generic counterfactual.
        rewind: Seconds to go back: the paper's reaction time ρ.
        trials: The most parameter sets to try.
        hindsight: Rounds of the search over action sequences. At 0 there is no such search.
    """

    simulator: Simulator
    safe: Driver
    rewind: float = 2.0
    trials: int = 100
    hindsight: int = 0

    def __post_init__(self) -> None:
        check_number("rewind", self.rewind, 0.001, 3600)
        check_integer("trials", self.trials, 0, 100_000)
        check_integer("hindsight", self.hindsight, 0, 10_000)

    @property
    def rewind_steps(self) -> int:
        """⌈ρ / Δt⌉, where 0.3 / 0.1 counts as 3."""
        return math.ceil(round(self.rewind / self.simulator.scene.dt, 9))

    @cached_property
    def rerun(self) -> Simulator:
        return for_reruns(self.simulator)

    @cached_property
    def brake(self) -> Driver:
        return Brake(self.simulator.scene)

    @cached_property
    def brake_in_lane(self) -> Driver:
        return BrakeInLane(self.simulator.scene)

    @cached_property
    def safety_driver(self) -> SafetyDriver:
        return SafetyDriver(self.simulator.scene)

    @cached_property
    def hindsight_search(self) -> Hindsight:
        """The search over action sequences, in the simulator of the reruns."""
        return Hindsight(self.rerun, self.hindsight)

    def rewound(self, start: State, failed_at: Ints) -> State:
        """Return worlds as they were `rewind` before their failures, or at `start`."""
        return self.simulator.run(start, until=failed_at - self.rewind_steps)

    def escaped(self, final: State) -> Mask:
        """Tell which finished reruns are escapes."""
        return escaped(final, self.simulator.ego)

    def escapes_with(self, driver: Driver, rewound: State) -> Mask:
        """Tell in which worlds `driver` escapes, if it takes the ego's wheel."""
        simulator, state = self.rerun.hand_over(rewound, driver)
        return self.escaped(simulator.run(state))

    def judge(self, rewound: State, failed_at: Ints) -> list[Verdict]:
        """Return the paper's verdict on each rewound world. `answer_failures` adds the rest."""
        thetas, trials = search_parameters(self.rerun, rewound, self.trials)
        verdicts = [
            Verdict("unavoidable", int(step), bool(end - step < self.rewind_steps), int(count))
            for step, end, count in zip(rewound.steps, failed_at, trials, strict=True)
        ]

        def note(row: int, kind: Kind, escape: Trajectory) -> None:
            goal = bool(escape.vehicles[-1, self.simulator.ego]["status"] == Status.GOAL)
            verdicts[row] = replace(
                verdicts[row], kind=kind, theta=thetas.get(row), escape=escape, reached_goal=goal
            )

        tuned = with_parameters(rewound.take(list(thetas)), list(thetas.values()))
        for row, escape in zip(thetas, record(self.rerun, tuned), strict=True):
            note(row, "planner_specific", escape)

        rest = [row for row in range(len(rewound)) if row not in thetas]
        simulator, state = self.rerun.hand_over(rewound.take(rest), self.safe)
        reruns, state = record_to_end(simulator, state)
        for place in np.flatnonzero(self.escaped(state)).tolist():
            note(rest[place], "generic", reruns[place])

        rest = [row for row in rest if self.hindsight and verdicts[row].escape is None]
        found = self.hindsight_search.search(rewound.take(rest), failed_at[rest])
        rows, plans = [rest[place] for place in found], list(found.values())
        stack = stacked(plans, len(self.simulator.scene.actions))
        escapes = record(*self.hindsight_search.follow(rewound.take(rows), stack))
        for row, plan, escape in zip(rows, plans, escapes, strict=True):
            note(row, "unavoidable", escape)
            verdicts[row] = replace(verdicts[row], plan=plan)
        return verdicts


def for_reruns(simulator: Simulator) -> Simulator:
    """Return the simulator in which neither the step limit nor others' crash ends a danger."""
    scene = simulator.scene
    # Where a timeout is a failure, the limit is itself what must be met.
    overtime = 0 if "timeout" in scene.fail_on else math.ceil(OVERTIME / scene.dt)
    limit = min(scene.max_steps + overtime, MAX_STEPS)
    return replace(simulator, scene=scene.for_reruns(limit))
