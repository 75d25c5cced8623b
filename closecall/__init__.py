"""Find the crashes of an autonomous-vehicle planner, and tell which it could have avoided.

Importing the package registers its environments. The other public names load on first use.
"""

import importlib
from typing import TYPE_CHECKING, Any

from closecall.registration import make_sb3_env, register, register_scene

if TYPE_CHECKING:
    from closecall.agents.idm import IDM
    from closecall.agents.lane_graph import Adversary, Cautious
    from closecall.agents.making import make_planner, make_scene, make_traffic
    from closecall.agents.merging import ThreeStage
    from closecall.agents.own.adapting import batched
    from closecall.agents.own.observation import Observation
    from closecall.agents.pilot import Pilot
    from closecall.agents.road import Evasive
    from closecall.benchmarks.board.site import Board, build_leaderboard
    from closecall.benchmarks.board.suite import run_suite
    from closecall.benchmarks.papers import rebuild_papers
    from closecall.benchmarks.speed import measure_speed
    from closecall.envs.cases import Cases
    from closecall.envs.driver import Driver, Parameter, Tunable
    from closecall.envs.errors import InputError
    from closecall.envs.faces.zoo import in_turns
    from closecall.envs.intersection import Crossing, RightTurn
    from closecall.envs.lane_graph import Graph, LaneGraph
    from closecall.envs.merge import Merge
    from closecall.envs.road import Convoy, StraightRoad
    from closecall.envs.scene import Scene
    from closecall.envs.simulator import Simulator
    from closecall.envs.state import State, Status
    from closecall.envs.threads import set_threads
    from closecall.evaluation.campaign import run_campaign
    from closecall.evaluation.counterfactual import Verdict
    from closecall.evaluation.export import export_run
    from closecall.evaluation.gate import offenders, write_junit
    from closecall.evaluation.replay import Replay, replay_run
    from closecall.evaluation.search import Hybrid, Rrt, run_search
    from closecall.evaluation.store import Run
    from closecall.evaluation.ttc import time_to_collision
    from closecall.evaluation.wrappers import ParallelVerdictWrapper, VerdictWrapper
    from closecall.recipes.tracks import Layout, read_tracks
    from closecall.recipes.training import train

_HOMES = {
    "agents.idm": ["IDM"],
    "agents.lane_graph": ["Adversary", "Cautious"],
    "agents.making": ["make_planner", "make_scene", "make_traffic"],
    "agents.merging": ["ThreeStage"],
    "agents.own.adapting": ["batched"],
    "agents.own.observation": ["Observation"],
    "agents.pilot": ["Pilot"],
    "agents.road": ["Evasive"],
    "benchmarks.board.site": ["Board", "build_leaderboard"],
    "benchmarks.board.suite": ["run_suite"],
    "benchmarks.papers": ["rebuild_papers"],
    "benchmarks.speed": ["measure_speed"],
    "envs.cases": ["Cases"],
    "envs.driver": ["Driver", "Parameter", "Tunable"],
    "envs.errors": ["InputError"],
    "envs.faces.zoo": ["in_turns"],
    "envs.intersection": ["Crossing", "RightTurn"],
    "envs.lane_graph": ["Graph", "LaneGraph"],
    "envs.merge": ["Merge"],
    "envs.road": ["Convoy", "StraightRoad"],
    "envs.scene": ["Scene"],
    "envs.simulator": ["Simulator"],
    "envs.state": ["State", "Status"],
    "envs.threads": ["set_threads"],
    "evaluation.campaign": ["run_campaign"],
    "evaluation.counterfactual": ["Verdict"],
    "evaluation.export": ["export_run"],
    "evaluation.gate": ["offenders", "write_junit"],
    "evaluation.replay": ["Replay", "replay_run"],
    "evaluation.search": ["Hybrid", "Rrt", "run_search"],
    "evaluation.store": ["Run"],
    "evaluation.ttc": ["time_to_collision"],
    "evaluation.wrappers": ["ParallelVerdictWrapper", "VerdictWrapper"],
    "recipes.tracks": ["Layout", "read_tracks"],
    "recipes.training": ["train"],
}

__all__ = [
    "IDM",
    "Adversary",
    "Board",
    "Cases",
    "Cautious",
    "Convoy",
    "Crossing",
    "Driver",
    "Evasive",
    "Graph",
    "Hybrid",
    "InputError",
    "LaneGraph",
    "Layout",
    "Merge",
    "Observation",
    "ParallelVerdictWrapper",
    "Parameter",
    "Pilot",
    "Replay",
    "RightTurn",
    "Rrt",
    "Run",
    "Scene",
    "Simulator",
    "State",
    "Status",
    "StraightRoad",
    "ThreeStage",
    "Tunable",
    "Verdict",
    "VerdictWrapper",
    "batched",
    "build_leaderboard",
    "export_run",
    "in_turns",
    "make_planner",
    "make_sb3_env",
    "make_scene",
    "make_traffic",
    "measure_speed",
    "offenders",
    "read_tracks",
    "rebuild_papers",
    "register_scene",
    "replay_run",
    "run_campaign",
    "run_search",
    "run_suite",
    "set_threads",
    "time_to_collision",
    "train",
    "write_junit",
]


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"closecall.{home}"), name)
    raise AttributeError(f"module 'closecall' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


register()
