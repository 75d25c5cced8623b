"""The suite's versions. Stored results hold a version's hash, so what it covers must not change."""

import hashlib
import json
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import safetensors.numpy

from closecall.agents.learned.network import shipped
from closecall.agents.making import make_safe_driver, make_scene, make_traffic
from closecall.envs import tensor_files
from closecall.envs.core.cases import Cases
from closecall.envs.core.scene import Scene
from closecall.envs.jit.rng import stream
from closecall.envs.scenes.lane_graph.graph import shipped_graph
from closecall.evaluation.verdicts.counterfactual import Judge
from closecall.evaluation.verdicts.scorecard import drive_cases

CASES = 1_000  # for each scene and traffic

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

# The shipped files of suite 1's traffic and safe drivers, and the options that its scenes had.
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


class Suite(ABC):
    """Fixed cases of every scene, and the way in which crashes are judged."""

    name: ClassVar[str]

    @abstractmethod
    def scene(self, name: str) -> Scene:
        """Return one of its scenes. The ego's case does not end with a crash of others."""

    @abstractmethod
    def drive(self, judge: Judge, cases: Cases) -> dict[str, Any]:
        """Return what `drive_cases` does."""

    @abstractmethod
    def _content(self) -> Iterator[bytes]:
        """Yield all that its hash covers."""

    def cases(self, scene: Scene, variants: int, first: int = 0, end: int = CASES) -> Cases:
        keys = stream(0, f"suite {self.name} {scene.name}", np.arange(first, end))
        return Cases.draw(scene, variants, keys)

    def digest(self) -> str:
        """Return the hash of its scenes, cases, traffic and safe drivers."""
        return hashlib.sha256(b"".join(self._content())).hexdigest()


class _Papers(Suite):
    """The `-v0` scenes. A crash is avoidable if greedy-safe or braking escapes from the rewind."""

    name = "1"

    def scene(self, name: str) -> Scene:
        return make_scene(f"{name}-v0", crash_ends_all=False)

    def drive(self, judge: Judge, cases: Cases) -> dict[str, Any]:
        return drive_cases(judge, cases)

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
            yield self.cases(scene, 1).starts.tobytes()


class _Physical(Suite):
    """The `-v1` scenes. A crash gets the answer that `closecall test --trials 0` gives it."""

    name = "1.1"

    def scene(self, name: str) -> Scene:
        pinned = {"max_steps": 150, "failure_penalty": 20.0} if "waypoints" in TRAFFIC[name] else {}
        return make_scene(f"{name}-v1", **pinned)

    def drive(self, judge: Judge, cases: Cases) -> dict[str, Any]:
        return drive_cases(replace(judge, trials=0, hindsight=0), cases, answered=True)

    def _content(self) -> Iterator[bytes]:
        for scene in map(self.scene, SCENES):
            drivers = (
                make_safe_driver(scene),
                *(make_traffic(scene, t) for t in TRAFFIC[scene.name]),
            )
            options = {option: getattr(scene, option) for option in _OPTIONS[scene.name]}
            yield json.dumps([options, [[each.name, dict(each.card)] for each in drivers]]).encode()
            yield self.cases(scene, 1).starts.tobytes()


SUITES: dict[str, Suite] = {suite.name: suite for suite in (_Papers(), _Physical())}
NEWEST = _Physical.name
