"""Gymnasium and PettingZoo wrappers that put the verdict on a failure in `info`."""

from dataclasses import replace
from typing import Any, SupportsFloat

import gymnasium
import numpy as np
from pettingzoo import ParallelEnv
from pettingzoo.utils.wrappers import BaseParallelWrapper

from closecall.agents.making import DriverLike, make_isolated, make_safe_driver, make_traffic
from closecall.agents.user.driver import UserDriver
from closecall.envs.adapters.episodes import Episodes
from closecall.envs.adapters.gymnasium import EgoEnv
from closecall.envs.adapters.pettingzoo import Observations, Step, TrafficEnv
from closecall.envs.core.cases import Cases
from closecall.envs.core.simulator import Simulator
from closecall.envs.core.state import State
from closecall.envs.errors import InputError, check_choice, check_integer
from closecall.envs.jit.arrays import Singles
from closecall.evaluation.options import Options
from closecall.evaluation.verdicts.answering import answer_failures
from closecall.evaluation.verdicts.counterfactual import Judge
from closecall.evaluation.verdicts.history import History

Info = dict[str, Any]


class _Tape:
    """The moments of an episode, each with the memory that the judge's drivers had then.

    The user moves the vehicles, so drivers that the environment does not run ride along: they
    see every observation, and their actions are dropped.
    """

    def __init__(self, episodes: Episodes, judge: Judge, variant: int = 0) -> None:
        self._episodes, self._judge, self._variant = episodes, judge, variant
        self._expected: State | None = None
        self._riders: State | None = None
        self._past: list[State] = []  # all of this episode's moments

    def before_step(self) -> State:
        """Return this moment, for `after_step`."""
        live, simulator = self._episodes.state, self._judge.simulator
        if live != self._expected:  # after a reset, or a restore, which may be to a known moment
            while self._past and not _is_at(self._past[-1], live):
                self._past.pop()
            self._riders = self._past.pop() if self._past else None
        if self._riders is None:
            starts = np.zeros((1, simulator.scene.start_size))
            self._riders = simulator.start(Cases(starts, np.array([self._variant]), live.keys))
        traffic = live.traffic if self._episodes.simulator.traffic else self._riders.traffic
        return replace(live, planner=self._riders.planner, traffic=traffic).copy()

    def after_step(self, moment: State) -> Info:
        """Keep the moment before a step. Return the entries for `info`, if the ego just failed."""
        live, scene = self._episodes.state, self._episodes.simulator.scene
        judge = replace(self._judge, simulator=replace(self._judge.simulator, scene=scene))
        simulator = judge.simulator
        self._past.append(moment)
        self._riders, self._expected = moment.copy(), live.copy()
        dropped = np.empty((*live.vehicles.shape, len(scene.actions)), np.float32)
        simulator.act(self._riders, scene.observe(moment), dropped)
        failed = (state.vehicles["failed"][0, simulator.ego] for state in (moment, live))
        if next(failed) or not next(failed):
            return {}
        rewound = self._past[-judge.rewind_steps :][0]
        moments = [*self._past, replace(live, traffic=self._riders.traffic)]
        history = History([np.zeros(1, np.int64)] * len(moments), moments)
        (verdict,) = answer_failures(judge, history, rewound)
        info: Info = {name: getattr(verdict, name) for name in ("answer", "avoidable", "at_fault")}
        info |= {"verdict": verdict.kind, "counterfactual": verdict}
        if simulator.planner is not None:
            again = simulator.run(rewound)
            info["reproduced"] = again.vehicles.tobytes() == live.vehicles.tobytes()
        return info

    def close(self) -> None:
        """End the process of the judge's own copy of the planner."""
        if isinstance(planner := self._judge.simulator.planner, UserDriver):
            planner.close()


def _is_at(moment: State, live: State) -> bool:
    return replace(live, planner=moment.planner, traffic=moment.traffic) == moment


def _judge(simulator: Simulator, planner: DriverLike | None, *settings: Any) -> Judge:
    scene = simulator.scene
    if planner is not None:  # in a process of its own, apart from the copy that the user steps
        simulator = replace(simulator, planner=make_isolated(scene, planner, Options.timeout, 1))
    return Judge(simulator, make_safe_driver(scene), *settings)


class VerdictWrapper(
    gymnasium.Wrapper[Singles, Singles, Singles, Singles], gymnasium.utils.RecordConstructorArgs
):
    """On the ego's failure, `info` gets `answer`, `avoidable` and `at_fault`.

    It also gets `verdict`, the paper's, and `counterfactual`, the whole `Verdict`.

    Args:
        env: A closecall environment from `gymnasium.make`.
        planner: The planner whose actions you pass to `step`. Without it there is no
            planner-specific search. With it, `info["reproduced"]` tells whether a rerun with
            nothing changed gave the same failure.
        rewind: Seconds to go back.
        trials: The most parameter sets to try.
        hindsight: Rounds of the search over action sequences, for an unavoidable failure. At 0,
            such a failure's `answer` is None.
    """

    def __init__(
        self,
        env: gymnasium.Env[Singles, Singles],
        planner: DriverLike | None = None,
        *,
        rewind: float = 2.0,
        trials: int = 100,
        hindsight: int = 0,
    ) -> None:
        inner = getattr(env, "unwrapped", env)
        if not isinstance(inner, EgoEnv):
            raise InputError(f"VerdictWrapper needs a closecall Gymnasium environment, got {env}")
        gymnasium.utils.RecordConstructorArgs.__init__(
            self,
            planner=planner,
            rewind=rewind,
            trials=trials,
            hindsight=hindsight,
            _disable_deepcopy=True,
        )
        gymnasium.Wrapper.__init__(self, env)
        self._tape = _Tape(
            inner.episodes, _judge(inner.episodes.simulator, planner, rewind, trials, hindsight)
        )

    def step(self, action: Singles) -> tuple[Singles, SupportsFloat, bool, bool, Info]:
        moment = self._tape.before_step()
        observation, reward, terminated, truncated, info = self.env.step(action)
        return observation, reward, terminated, truncated, info | self._tape.after_step(moment)

    def close(self) -> None:
        self._tape.close()
        super().close()


class ParallelVerdictWrapper(BaseParallelWrapper[str, Singles, Singles]):
    """As `VerdictWrapper`, for one agent of a PettingZoo environment.

    Args:
        env: A closecall parallel environment. `closecall.to_aec` gives the result an AEC form.
        traffic: What drives the other agents, for the reruns are in closed loop.
        planner: What drives `agent`, as in `VerdictWrapper`.
        agent: The agent whose failure is judged.
        variant: Which of the traffic's behaviours drives.
        rewind: Seconds to go back.
        trials: The most parameter sets to try.
        hindsight: Rounds of the search over action sequences, for an unavoidable failure. At 0,
            such a failure's `answer` is None.
    """

    def __init__(
        self,
        env: ParallelEnv[str, Singles, Singles],
        traffic: DriverLike,
        planner: DriverLike | None = None,
        *,
        agent: str = "car_0",
        variant: int = 0,
        rewind: float = 2.0,
        trials: int = 100,
        hindsight: int = 0,
    ) -> None:
        inner = getattr(env, "unwrapped", env)
        if not isinstance(env, ParallelEnv) or not isinstance(inner, TrafficEnv):
            raise InputError(f"the wrapper needs a closecall parallel environment, got {env}")
        super().__init__(env)
        self._agent = check_choice("agent", agent, inner.possible_agents)
        others = make_traffic(inner.scene, traffic)
        check_integer("variant", variant, 0, others.variants - 1)
        simulator = Simulator(inner.scene, None, others, inner.possible_agents.index(agent))
        self._tape = _Tape(
            inner.episodes, _judge(simulator, planner, rewind, trials, hindsight), variant
        )

    def step(self, actions: Observations) -> Step:
        moment = self._tape.before_step()
        observations, rewards, terminated, truncated, infos = self.env.step(actions)
        if entries := self._tape.after_step(moment):
            infos = {**infos, self._agent: infos[self._agent] | entries}
        return observations, rewards, terminated, truncated, infos

    def close(self) -> None:
        self._tape.close()
        super().close()
