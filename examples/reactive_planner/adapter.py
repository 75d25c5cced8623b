"""Lets closecall drive commonroad-reactive-planner (TUM), through `--planner exec:`.

It runs in a Python 3.11 environment of its own, without closecall: see docs/commonroad.md. One of
that planner's dependencies, Polygon3, holds code that is free for non-commercial use only.
"""

import argparse
import os
import sys
import traceback
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
from commonroad.scenario.lanelet import Lanelet, LaneletNetwork
from commonroad.scenario.scenario import Scenario
from commonroad_dc import pycrcc
from commonroad_dc.boundary.boundary import create_road_boundary_obstacle
from commonroad_rp.reactive_planner import ReactivePlanner
from commonroad_rp.state import ReactivePlannerState
from commonroad_rp.utility.config import ReactivePlannerConfiguration
from commonroad_rp.utility.utils_coordinate_system import create_coordinate_system

DT, REPLAN_EVERY = 0.1, 0.3  # s
BEHIND, AHEAD = 20.0, 200.0  # m of reference path around the ego


class RoadUser(NamedTuple):
    x: float
    y: float
    heading: float
    speed: float
    acceleration: float
    length: float
    width: float


def points(words: list[str]) -> Any:
    return np.array(words[1 : 1 + 2 * int(words[0])], float).reshape(-1, 2)


def scenario_of(lanes: dict[int, dict[str, Any]]) -> Scenario:
    """Return the lanes that cars may drive on. CommonRoad's ids begin at 1."""
    roads = {n: lane for n, lane in lanes.items() if lane["kind"] == "driving"}
    lanelets = []
    for number, lane in roads.items():
        links = {
            "successor": [n + 1 for n in lane["successors"] if n in roads],
            "predecessor": [n + 1 for n, other in roads.items() if number in other["successors"]],
        }
        for side in ("left", "right"):
            if (beside := lane.get(f"{side} neighbour")) and beside[0] in roads:
                links[f"adjacent_{side}"] = beside[0] + 1
                links[f"adjacent_{side}_same_direction"] = bool(beside[1])
        lanelets.append(Lanelet(lane["left"], lane["centre"], lane["right"], number + 1, **links))
    scenario = Scenario(DT)
    scenario.add_objects(LaneletNetwork.create_from_lanelet_list(lanelets))
    return scenario


def reference_path(route: Any, ego: RoadUser) -> Any:
    """Return the route around the ego, a point every 2 m, drawn straight on past its ends."""
    first, last = route[0] - route[1], route[-1] - route[-2]
    before = route[0] + first * BEHIND / np.hypot(*first)
    line = np.vstack([before, route, route[-1] + last * AHEAD / np.hypot(*last)])
    lengths = np.append(0, np.hypot(*np.diff(line, axis=0).T).cumsum())
    s = np.arange(0, lengths[-1], 2.0)
    line = np.column_stack([np.interp(s, lengths, axis) for axis in line.T])
    here = s[np.hypot(*(line - (ego.x, ego.y)).T).argmin()]
    return line[(s > here - BEHIND) & (s < here + AHEAD)]


class Predictions:
    """Everyone goes straight on at a steady speed: the planner leaves prediction to its caller.

    It stands in for a collision checker, whose `time_slice` would be built anew for every pose.
    """

    def __init__(self, edges: Any, others: list[RoadUser], steps: int) -> None:
        self.slices = [pycrcc.CollisionChecker() for _ in range(steps + 1)]
        for step, checker in enumerate(self.slices):
            checker.add_collision_object(edges)
            for x, y, heading, speed, _, length, width in others:
                gone = speed * step * DT
                centre = x + gone * np.cos(heading), y + gone * np.sin(heading)
                checker.add_collision_object(
                    pycrcc.RectOBB(length / 2, width / 2, heading, *centre)
                )

    def time_slice(self, step: int) -> Any:
        return self.slices[step]


class Adapter:
    """Makes each plan from one step alone, so that a rewind has nothing to replay."""

    def __init__(self, lanes: dict[int, Any], limits: list[float], options: Any) -> None:
        braking, engine, _, wheelbase, steering = limits[:5]
        if not steering:
            sys.exit("the reactive planner needs a scene in which the ego steers")
        config = self.config = ReactivePlannerConfiguration()
        config.planning.dt, config.planning.time_steps_computation = DT, round(options.horizon / DT)
        config.sampling.max_deceleration_ratio = options.braking
        config.debug.multiproc, config.debug.logging_level = False, "ERROR"
        vehicle = config.vehicle
        vehicle.wb_front_axle = vehicle.wb_rear_axle = wheelbase / 2
        vehicle.wheelbase, vehicle.a_max = wheelbase, -braking
        vehicle.delta_min, vehicle.delta_max = -steering, steering
        # Above this speed its model's engine weakens. It then has the ego's at 20 m/s.
        vehicle.v_switch = 20 * engine / -braking
        config.update(scenario=scenario_of(lanes))
        self.edges = create_road_boundary_obstacle(config.scenario, return_scenario_obstacle=False)
        self.planner = ReactivePlanner(config)

    def plan(self, step: dict[str, Any], route: Any) -> list[float] | None:
        """Return time, x and y of each waypoint, or None. The planner goes by the rear axle."""
        ego, vehicle, planner = step["ego"][0], self.config.vehicle, self.planner
        vehicle.length, vehicle.width = ego.length, ego.width

        def to_centre(heading: float) -> Any:
            return vehicle.wb_rear_axle * np.array([np.cos(heading), np.sin(heading)])

        state = ReactivePlannerState(
            time_step=0,
            position=np.array([ego.x, ego.y]) - to_centre(ego.heading),
            orientation=(ego.heading + np.pi) % (2 * np.pi) - np.pi,
            velocity=ego.speed,
            acceleration=ego.acceleration,
            steering_angle=step["steering"],
            yaw_rate=ego.speed * np.tan(step["steering"]) / vehicle.wheelbase,
        )
        # It would take this from the call before, which may have been of another episode.
        planner._low_vel_mode = ego.speed < self.config.planning.low_vel_mode_threshold
        planner.reset(
            initial_state_cart=state,
            collision_checker=Predictions(self.edges, step["other"], planner.N),
            coordinate_system=create_coordinate_system(reference_path(route, ego)),
        )
        # At a speed of exactly 0 it would look for a CommonRoad planning problem.
        planner.set_desired_velocity(step["speed_limit"], max(ego.speed, 1e-3))
        if (found := planner.plan()) is None:
            return None
        states = enumerate(found[0].state_list)
        return [v for n, s in states for v in (n * DT, *(s.position + to_centre(s.orientation)))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--horizon", type=float, default=2.0, help="seconds that it plans")
    parser.add_argument(
        "--braking", type=float, default=0.125, help="the share of full braking that it samples"
    )
    options = parser.parse_args()
    np.seterr(divide="ignore", invalid="ignore")  # a straight road has an infinite radius
    answers = os.fdopen(os.dup(1), "w", buffering=1)
    os.dup2(2, 1)  # whatever a library prints must not be taken for an answer
    lanes: dict[int, dict[str, Any]] = {}
    routes, step = dict[str, Any](), dict[str, Any]()
    for keyword, *words in map(str.split, sys.stdin):
        match keyword:
            case "vehicle":
                limits = list(map(float, words))
            case "lane":
                lanes[int(words[0])] = {"kind": words[1]}
            case "centre" | "left" | "right":
                lanes[int(words[0])][keyword] = points(words[1:])
            case "successors":
                lanes[int(words[0])][keyword] = list(map(int, words[2 : 2 + int(words[1])]))
            case "neighbour":
                lanes[int(words[0])][f"{words[1]} neighbour"] = list(map(int, words[2:]))
            case "ready":
                adapter = Adapter(lanes, limits, options)
                print(f"replan_every {REPLAN_EVERY}\nstateless\nready 1", file=answers)
            case "step":
                episode, step = words[0], defaultdict(list)
            case "speed_limit" | "steering":
                step[keyword] = float(words[0])
            case "ego" | "other":
                step[keyword].append(RoadUser(*map(float, words[2:9])))
            case "route":
                routes[episode] = points(words)
            case "plan":
                try:
                    plan = adapter.plan(step, routes[episode])
                except Exception:  # such as for an ego outside its coordinate system
                    traceback.print_exc()
                    plan = None
                answer = (
                    ["waypoints", episode, len(plan) // 3, *plan] if plan else ["none", episode]
                )
                print(*answer, file=answers)


if __name__ == "__main__":
    main()
