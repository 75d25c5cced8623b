import numpy as np
import pytest

from closecall.envs.maps.road_map import Lane, Neighbour, RoadMap
from closecall.envs.maps.routing import abreast, entries, exits, find_route, locate, routes_from


def two_lanes(drives_on="right", may_change=True):
    """Three stretches of 100 m. Even lanes are on the right, and odd ones on the left."""
    lanes = []
    for index in range(6):
        x, y = 100 * (index // 2), 3.5 * (index % 2)
        side = "right_neighbour" if index % 2 else "left_neighbour"
        beside = {side: Neighbour(index ^ 1, may_change=may_change)}
        successors = [index + 2] * (index < 4)
        lanes.append(Lane.from_centre([(x, y), (x + 100, y)], successors=successors, **beside))
    return RoadMap(lanes, drives_on=drives_on)


@pytest.mark.parametrize(("side", "lanes"), [("right", (0, 2, 4, 5)), ("left", (0, 1, 3, 5))])
def test_a_route_keeps_to_the_side_that_is_driven_on(side, lanes):
    route = find_route(two_lanes(side), 0, 5)
    assert (route.lanes, route.length) == (lanes, 300)


def test_a_route_changes_lanes_smoothly_and_only_where_it_may():
    road_map = two_lanes("left")
    line = find_route(road_map, 0, 5).centre(road_map, start=10)
    assert (line[0].tolist(), line[-1].tolist()) == ([10, 0], [300, 3.5])
    dx, dy = np.diff(line, axis=0).T
    assert 0 <= (dy / dx).min() <= (dy / dx).max() < 0.11
    assert find_route(two_lanes(may_change=False), 0, 5) is None
    assert set(routes_from(road_map, 0, changes=False)) == {0, 2, 4}


def test_the_ends_of_a_map_and_the_lane_under_a_point(junction):
    road_map = two_lanes()
    assert (entries(road_map), exits(road_map), abreast(road_map, 2)) == ((0, 1), (4, 5), (3, 2))
    assert locate(road_map, 130, 3) == (3, 30, 0.5)
    crossroads = junction()
    assert crossroads.lanes[locate(crossroads, 1.75, 1.75, np.pi)[0]].id == "EW"
