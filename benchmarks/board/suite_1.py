"""What suite 1 consists of. Its stored results hold the hash of all this, so it must not change."""

from closecall.agents.making import make_scene
from closecall.envs.core.scene import Scene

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

# The shipped files of its traffic and of its safe drivers, and the options that its scenes had.
WEIGHTS = """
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
OPTIONS = {name: (_COMMON + own).split() for name, own in zip(SCENES, _OWN, strict=True)}


def scene_of(name: str) -> Scene:
    """Return one of its scenes. The ego's case does not end with a crash of others."""
    return make_scene(f"{name}-v0", crash_ends_all=False)
