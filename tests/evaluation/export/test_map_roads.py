"""Maps go out as OpenDRIVE, and come back through the reader."""

from collections import Counter
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial import KDTree

from closecall import Lane, RoadMap, make_scene, read_map
from closecall.envs.maps.readers import map_from_xml
from closecall.envs.maps.road_map import Neighbour, Signal, StopLine
from closecall.envs.maps.routing import locate, routes_from
from closecall.evaluation.export.map_roads import network_of_map
from closecall.evaluation.export.opendrive import opendrive


def round_trip(road_map):
    """Return the map read back, once its file has passed the schema and the rules of junctions."""
    root = ElementTree.fromstring(opendrive(network_of_map(road_map), "map"))
    inside = {road.get("id"): road.get("junction") for road in root.iter("road")}
    for junction in root.iter("junction"):
        ways = junction.findall("connection")
        assert all(inside[way.get("incomingRoad")] == "-1" for way in ways)
        if junction.get("type") == "direct":
            sides = ({way.get(side) for way in ways} for side in ("incomingRoad", "linkedRoad"))
            assert min(map(len, sides)) == 1
        else:
            assert all(inside[way.get("connectingRoad")] == junction.get("id") for way in ways)
    return map_from_xml(root, "map")


def centres(road_map, step):
    lanes = (road_map.lanes[index] for index in road_map.lanes_of("driving"))
    return np.concatenate([one.point_at(np.arange(0, one.length, step)) for one in lanes])


def apart(a, b):
    return max(KDTree(centres(x, 0.02)).query(centres(y, 1))[0].max() for x, y in ((a, b), (b, a)))


def same_lane(lane, other_map):
    s = lane.length / 2
    return locate(other_map, *lane.point_at(s), lane.heading_at(s), [lane.kind])[0]


@pytest.mark.parametrize("side", ["left", "right"])
def test_a_winding_street_keeps_its_lanes_and_its_rules(side):
    x = np.linspace(0, 120, 61)
    spine = Lane.from_centre(np.column_stack([x, 8 * np.sin(x / 25)]), 2)
    outward = (spine.left - spine.centre) * (1 if side == "left" else -1)
    near, far = f"{side}_neighbour", f"{'right' if side == 'left' else 'left'}_neighbour"

    def lane(offset, way=1, **fields):
        return Lane.from_centre(
            (spine.centre + offset * outward)[::way], 3, height=x[::way] / 20, **fields
        )

    lanes = [
        lane(1.5, speed_limit=9, **{near: Neighbour(1), far: Neighbour(2, False, False)}),
        lane(4.5, kind="cycle", **{far: Neighbour(0, may_change=False)}),
        lane(-1.5, -1, **{far: Neighbour(0, False, True)}),
        Lane.from_centre([(60, -5), (61, 15)], 4, kind="crossing", height=3),
    ]
    lines = [StopLine(0, 50, "signal", 0), StopLine(2, 30, "stop"), StopLine(3, 0, "signal", 0)]
    road_map = RoadMap(lanes, lines, [Signal([("red", 5)])], side)
    back = round_trip(road_map)
    found = [same_lane(one, back) for one in lanes]
    assert (back.drives_on, dict(back.contents)["roads"], apart(road_map, back) < 0.03) == (
        side,
        1,
        True,
    )
    for one, twin in zip(lanes, (back.lanes[index] for index in found), strict=True):
        assert twin.centre[[0, -1]] == pytest.approx(one.centre[[0, -1]], abs=0.1)
        assert twin.height[[0, -1]] == pytest.approx(one.height[[0, -1]], abs=0.1)
        assert twin.speed_limit == one.speed_limit
        for name in (near, far):
            beside = getattr(one, name)
            assert getattr(twin, name) == (beside and beside._replace(lane=found[beside.lane]))
    stops = {(found.index(line.lane), round(line.s), line.kind) for line in back.stop_lines}
    assert stops == {(0, 50, "signal"), (2, 30, "stop"), (3, 0, "signal")}


@settings(max_examples=25)
@given(st.sets(st.tuples(st.integers(0, 3), st.integers(0, 2), st.integers(0, 2)), min_size=1))
def test_lanes_that_fork_and_merge_in_any_way_keep_their_routes(edges):
    def line(stage, start, end):
        p = np.linspace(0, 1, 30)
        return np.column_stack(
            [40 * (stage + p), 9 * (start + (end - start) * p * p * (3 - 2 * p))]
        )

    # Lanes that differ in their ends are told apart in their middles by a bulge.
    edges = sorted(edges)
    bulge = np.outer(np.sin(np.linspace(0, np.pi, 30)) ** 2, (0, 1))
    lanes = [
        replace(
            Lane.from_centre(line(*edge) + edge[1] * bulge),
            successors=[n for n, other in enumerate(edges) if other[:2] == (edge[0] + 1, edge[2])],
        )
        for edge in edges
    ]
    road_map = RoadMap(lanes)
    back = round_trip(road_map)
    assert not [note for note in back.notes if note.kind != "assumed" or "gap" in note.text]
    found = [same_lane(lane, back) for lane in lanes]
    for index in range(len(lanes)):
        reached = {found[other] for other in routes_from(road_map, index)}
        assert set(routes_from(back, found[index])) & set(found) == reached


@pytest.mark.parametrize(
    ("name", "options"),
    [("junction", {}), ("junction", {"signals": True}), ("roundabout", {}), ("motorway", {})],
)
def test_built_in_roads_come_back(name, options):
    road_map = make_scene(name, **options).road_map
    back = round_trip(road_map)
    assert apart(road_map, back) < 0.05
    assert Counter(lane.kind for lane in back.lanes) == Counter(
        lane.kind for lane in road_map.lanes
    )
    assert Counter(one.kind for one in back.stop_lines) == Counter(
        one.kind for one in road_map.stop_lines
    )
    assert not [note for note in back.notes if note.kind == "left out" or "gap" in note.text]
    links = [
        sum(len(lane.successors) for lane in one.lanes if lane.kind == "driving")
        for one in (back, road_map)
    ]
    assert links[0] == links[1]


def test_a_ring_leads_to_itself():
    angles = np.linspace(0, 2 * np.pi, 80)
    ring = RoadMap(
        [Lane.from_centre(20 * np.column_stack([np.cos(angles), np.sin(angles)]), successors=[0])]
    )
    back = round_trip(ring)
    assert (back.lanes[0].successors, apart(ring, back) < 0.03) == ((0,), True)


@pytest.mark.parametrize(
    "name",
    [
        "commonroad/USA_Lanker-1_3_T-1.xml",
        "lanelet2/autoware_intersection.osm",
        "opendrive/multi_intersections.xodr",
    ],
)
def test_public_maps_come_back(data, name):
    road_map = read_map(data / "maps" / f"{name}.gz")
    back = round_trip(road_map)
    assert apart(road_map, back) < 0.12
    assert (len(back.stop_lines), len(back.crossings)) == (
        len(road_map.stop_lines),
        len(road_map.crossings),
    )
