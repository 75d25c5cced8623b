"""Suite 1, as released. Stored results hold its hash, so what that covers must not change."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import safetensors.numpy

from closecall.agents.learned.network import shipped
from closecall.agents.making import make_scene
from closecall.benchmarks.board.definition import Suite, track_of
from closecall.envs import tensor_files
from closecall.envs.core.cases import Cases
from closecall.envs.core.scene import Scene
from closecall.envs.jit.rng import stream
from closecall.envs.scenes.lane_graph.graph import shipped_graph
from closecall.evaluation.execution.journal import Journal
from closecall.evaluation.execution.setup import Setup
from closecall.evaluation.verdicts.scorecard import drive_cases

_AT_ONCE = 250

# Each scene's nominal and adversarial traffic.
TRAFFIC = {
    "crossing": ("less-diverse", "diverse"),
    "right-turn": ("less-diverse", "diverse"),
    "merge": ("level-0", "levels"),
    "straight-road": ("keep-lane", "waypoints"),
    "convoy": ("keep-lane", "waypoints"),
    "lane-graph": ("human", "adversary"),
}
SCENES = tuple(TRAFFIC)

# The shipped files of its traffic and safe drivers, and the options that its scenes had.
_WEIGHTS = """
    adversary convoy-threat crossing-diverse crossing-less-diverse lane-graph-threat level-k
    merge-threat right-turn-diverse right-turn-less-diverse straight-road-threat threat
"""
_COMMON = """
    dt max_steps vehicles fail_on fail_if end_if crash_ends_all min_acceleration
    max_acceleration failure_penalty
"""
_INTERSECTION = """
    lane_width shoulder corner goal_distance car_length car_width wheelbase start_gap
    start_spread min_speed max_speed max_steering progress_reward offset_penalty goal_reward
"""
_MERGE = """
    vut_position vut_speed vut_speed_spread pov_min_position pov_max_position pov_min_speed
    pov_max_speed max_svo highway_min_speed highway_max_speed ramp_min_speed min_ttc crash_gap
    critical_gap acceleration_weight speed_weight end_speed_weight ttc_weight gap_weight
"""
_ROAD = """
    goal_distance target_speed car_length car_width wheelbase min_speed max_speed max_steering
    max_lateral_acceleration front_view front_range side_range rear_range leg_steps leg_length
    waypoint_reach waypoint_heading waypoints progress_reward offset_penalty goal_reward
"""
_LANE_GRAPH = """
    graph starts bodies_collide car_length car_width progress_reward goal_reward
"""
_OWN = _INTERSECTION, _INTERSECTION, _MERGE, _ROAD, _ROAD, _LANE_GRAPH
_OPTIONS = {name: (_COMMON + own).split() for name, own in zip(SCENES, _OWN, strict=True)}


class Suite1(Suite):
    """The `-v0` scenes. A crash is avoidable if greedy-safe or braking escapes from the rewind."""

    name, format_version, size, traffic = "1", 1, 1_000, TRAFFIC

    def scene(self, name: str) -> Scene:
        return make_scene(f"{name}-v0", crash_ends_all=False)

    def drive(self, journal: Journal, scene: str, pair: list[Setup], cases: int) -> dict[str, Any]:
        ranges = [(first, min(first + _AT_ONCE, cases)) for first in range(0, cases, _AT_ONCE)]
        tasks = [(end - first, (setup, first, end)) for setup in pair for first, end in ranges]
        parts = [part.data for part in journal.run(scene, _drive, tasks, 2 * cases)]
        return {
            "ordinary": track_of(pair[0], parts[: len(ranges)]),
            "adversarial": track_of(pair[1], parts[len(ranges) :]),
        }

    def _content(self) -> Iterator[bytes]:
        files = [
            shipped_graph().to_bytes(),
            *(shipped(name).to_bytes() for name in _WEIGHTS.split()),
        ]
        for content in files:  # their tensors, and not their cards
            yield tensor_files.digest(safetensors.numpy.load(content)).encode()
        for scene in map(self.scene, SCENES):
            options = {option: getattr(scene, option) for option in _OPTIONS[scene.name]}
            yield json.dumps([options, TRAFFIC[scene.name]]).encode()
            yield _cases(scene, 1, 0, self.size).starts.tobytes()


def _cases(scene: Scene, variants: int, first: int, end: int) -> Cases:
    return Cases.draw(scene, variants, stream(0, f"suite 1 {scene.name}", np.arange(first, end)))


def _drive(setup: Setup, first: int, end: int) -> dict[str, Any]:
    return drive_cases(setup.judge, _cases(setup.scene, setup.simulator.variants, first, end))
