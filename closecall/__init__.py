"""Find the crashes of an autonomous-vehicle planner, and tell which it could have avoided.

Importing the package registers its environments. The other public names load on first use.
"""

import importlib
from typing import TYPE_CHECKING, Any

from closecall.registration import make_sb3_env, register, register_scene

if TYPE_CHECKING:
    from closecall.agents.intersection.idm import IDM
    from closecall.agents.lane_graph.drivers import Adversary, Cautious
    from closecall.agents.making import make_planner, make_scene, make_traffic
    from closecall.agents.merge.planners import ThreeStage
    from closecall.agents.pilot import Pilot, world_of
    from closecall.agents.plans import Control, Waypoints
    from closecall.agents.road_map.planner import RuleBased
    from closecall.agents.straight_road.drivers import Evasive
    from closecall.agents.user.forms.adapting import batched
    from closecall.agents.user.observation import Observation
    from closecall.benchmarks.board.site import Board, build_leaderboard
    from closecall.benchmarks.board.suite import run_suite
    from closecall.benchmarks.papers.rebuild import rebuild_papers
    from closecall.benchmarks.speed import measure_speed
    from closecall.envs.adapters.pettingzoo import to_aec
    from closecall.envs.core.cases import Cases
    from closecall.envs.core.driver import Driver, Parameter, Tunable
    from closecall.envs.core.scene import Scene
    from closecall.envs.core.simulator import Simulator
    from closecall.envs.core.state import State, Status
    from closecall.envs.core.world import RoadUser, World
    from closecall.envs.errors import InputError
    from closecall.envs.jit.threads import set_threads
    from closecall.envs.maps.readers import read_map
    from closecall.envs.maps.road_map import Lane, RoadMap
    from closecall.envs.scenes.intersection import Crossing, RightTurn
    from closecall.envs.scenes.lane_graph import Graph, LaneGraph
    from closecall.envs.scenes.merge import Merge
    from closecall.envs.scenes.road_map import Junction, MapScene, Motorway, RoadScene, Roundabout
    from closecall.envs.scenes.scripted import Actor, ScriptedScene, scenario
    from closecall.envs.scenes.straight_road import Convoy, StraightRoad
    from closecall.envs.tracks import Layout, read_tracks
    from closecall.evaluation.export import export_run
    from closecall.evaluation.metrics.ttc import time_to_collision
    from closecall.evaluation.pipeline.campaign import run_campaign
    from closecall.evaluation.pipeline.compare import Comparison, compare_runs
    from closecall.evaluation.pipeline.estimate import run_estimate
    from closecall.evaluation.pipeline.gate import gate_failures, write_junit
    from closecall.evaluation.pipeline.replay import Replay, replay_run
    from closecall.evaluation.pipeline.search import run_search
    from closecall.evaluation.search import Hybrid, Rrt
    from closecall.evaluation.storage.run import Run
    from closecall.evaluation.verdicts.counterfactual import Verdict
    from closecall.evaluation.verdicts.wrappers import ParallelVerdictWrapper, VerdictWrapper
    from closecall.recipes.training import train

    in_turns, offenders = to_aec, gate_failures

_HOMES = {
    "agents.intersection.idm": ["IDM"],
    "agents.lane_graph.drivers": ["Adversary", "Cautious"],
    "agents.making": ["make_planner", "make_scene", "make_traffic"],
    "agents.merge.planners": ["ThreeStage"],
    "agents.road_map.planner": ["RuleBased"],
    "agents.user.forms.adapting": ["batched"],
    "agents.user.observation": ["Observation"],
    "agents.pilot": ["Pilot", "world_of"],
    "agents.plans": ["Control", "Waypoints"],
    "agents.straight_road.drivers": ["Evasive"],
    "benchmarks.board.site": ["Board", "build_leaderboard"],
    "benchmarks.board.suite": ["run_suite"],
    "benchmarks.papers.rebuild": ["rebuild_papers"],
    "benchmarks.speed": ["measure_speed"],
    "envs.core.cases": ["Cases"],
    "envs.core.driver": ["Driver", "Parameter", "Tunable"],
    "envs.core.world": ["RoadUser", "World"],
    "envs.errors": ["InputError"],
    "envs.adapters.pettingzoo": ["to_aec"],
    "envs.maps.readers": ["read_map"],
    "envs.maps.road_map": ["Lane", "RoadMap"],
    "envs.scenes.intersection": ["Crossing", "RightTurn"],
    "envs.scenes.lane_graph": ["Graph", "LaneGraph"],
    "envs.scenes.merge": ["Merge"],
    "envs.scenes.road_map": ["Junction", "MapScene", "Motorway", "RoadScene", "Roundabout"],
    "envs.scenes.scripted": ["Actor", "ScriptedScene", "scenario"],
    "envs.scenes.straight_road": ["Convoy", "StraightRoad"],
    "envs.core.scene": ["Scene"],
    "envs.core.simulator": ["Simulator"],
    "envs.core.state": ["State", "Status"],
    "envs.jit.threads": ["set_threads"],
    "evaluation.pipeline.campaign": ["run_campaign"],
    "evaluation.verdicts.counterfactual": ["Verdict"],
    "evaluation.export": ["export_run"],
    "evaluation.pipeline.compare": ["Comparison", "compare_runs"],
    "evaluation.pipeline.gate": ["gate_failures", "write_junit"],
    "evaluation.pipeline.replay": ["Replay", "replay_run"],
    "evaluation.search": ["Hybrid", "Rrt"],
    "evaluation.pipeline.search": ["run_search"],
    "evaluation.pipeline.estimate": ["run_estimate"],
    "evaluation.storage.run": ["Run"],
    "evaluation.metrics.ttc": ["time_to_collision"],
    "evaluation.verdicts.wrappers": ["ParallelVerdictWrapper", "VerdictWrapper"],
    "envs.tracks": ["Layout", "read_tracks"],
    "recipes.training": ["train"],
}
_FORMER_NAMES = {"in_turns": "to_aec", "offenders": "gate_failures"}

__all__ = [
    "IDM",
    "Actor",
    "Adversary",
    "Board",
    "Cases",
    "Cautious",
    "Comparison",
    "Control",
    "Convoy",
    "Crossing",
    "Driver",
    "Evasive",
    "Graph",
    "Hybrid",
    "InputError",
    "Junction",
    "Lane",
    "LaneGraph",
    "Layout",
    "MapScene",
    "Merge",
    "Motorway",
    "Observation",
    "ParallelVerdictWrapper",
    "Parameter",
    "Pilot",
    "Replay",
    "RightTurn",
    "RoadMap",
    "RoadScene",
    "RoadUser",
    "Roundabout",
    "Rrt",
    "RuleBased",
    "Run",
    "Scene",
    "ScriptedScene",
    "Simulator",
    "State",
    "Status",
    "StraightRoad",
    "ThreeStage",
    "Tunable",
    "Verdict",
    "VerdictWrapper",
    "Waypoints",
    "World",
    "batched",
    "build_leaderboard",
    "compare_runs",
    "export_run",
    "gate_failures",
    "in_turns",
    "make_planner",
    "make_sb3_env",
    "make_scene",
    "make_traffic",
    "measure_speed",
    "offenders",
    "read_map",
    "read_tracks",
    "rebuild_papers",
    "register_scene",
    "replay_run",
    "run_campaign",
    "run_estimate",
    "run_search",
    "run_suite",
    "scenario",
    "set_threads",
    "time_to_collision",
    "to_aec",
    "train",
    "world_of",
    "write_junit",
]


def __getattr__(name: str) -> Any:
    name = _FORMER_NAMES.get(name, name)
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"closecall.{home}"), name)
    raise AttributeError(f"module 'closecall' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


register()
