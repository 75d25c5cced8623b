import dataclasses

import numpy as np
import pytest

from closecall.envs.maps.conflicts import find_conflicts, priority_notes
from closecall.envs.maps.road_map import Lane, RoadMap, StopLine


def yields(road_map):
    ids = [lane.id for lane in road_map.lanes]
    found = find_conflicts(road_map)
    return {(ids[one.yielding], ids[one.priority]): (one.kind, one.rule) for one in found}


def test_a_crossroads_has_the_textbook_s_conflicts(junction):
    found = yields(junction())
    kinds = [kind for kind, _ in found.values()]
    assert (kinds.count("cross"), kinds.count("merge"), kinds.count("fork")) == (16, 12, 12)
    assert found["SN", "EW"] == ("cross", "near side")
    assert found["SW", "NS"] == ("cross", "turning")
    assert found["SW", "NW"] == ("merge", "turning")
    assert "from the right" in priority_notes(junction())[1].text


def test_left_hand_traffic_is_the_mirror_image(junction):
    swap = str.maketrans("EW", "WE")
    right, left = (
        {pair: how for pair, how in yields(junction(drives_on=side)).items() if how[1] != "fork"}
        for side in ("right", "left")
    )
    for (a, b), how in right.items():
        assert how[1] == "arbitrary" or left[a.translate(swap), b.translate(swap)] == how


def test_the_road_that_ends_yields(junction):
    found = yields(junction("SEW"))
    assert found["SE", "WE"] == ("merge", "main road")
    assert found["SW", "WE"] == found["SW", "ES"] == ("cross", "main road")


def test_the_map_s_own_rules_come_first(junction):
    names = [lane.id for lane in junction().lanes]
    for road_map in (
        junction(fields={"S in": {"priority": 1}}),
        junction(fields={"EW": {"yields_to": [names.index("SN")]}}),
        junction(fields={"E in": {"yields_to": [names.index("S in")]}}),
        junction(stop_lines=[StopLine(names.index("E in"), 49, "stop")]),
    ):
        assert yields(road_map)["EW", "SN"] == ("cross", "map")


@pytest.mark.parametrize(("height", "count"), [(0, 1), (5, 0)])
def test_a_bridge_is_clear_of_the_road_beneath(height, count):
    lanes = (
        Lane.from_centre([(0, 0), (40, 0)]),
        Lane.from_centre([(20, -9), (20, 9)], height=height),
    )
    assert len(find_conflicts(RoadMap(lanes))) == count


def test_pedestrians_go_first_over_the_width_of_their_crossing():
    road = Lane.from_centre([(0, 0), (40, 0)], priority=1)
    (found,) = find_conflicts(
        RoadMap([road, Lane.from_centre([(20, -9), (20, 9)], 4, kind="crossing")])
    )
    assert (found.yielding, found.rule) == (0, "pedestrians")
    assert found.yielding_stretch == pytest.approx((18, 22), abs=0.4)


def test_lanes_side_by_side_or_end_to_end_have_no_conflict():
    lanes = [
        Lane.from_centre([(x, y), (x + length, y)], 2.5)
        for y in (0, 2.5)
        for x, length in ((0, 20), (20, 0.4), (20.4, 20))
    ]
    linked = [
        dataclasses.replace(one, successors=[at + 1] * (at % 3 < 2)) for at, one in enumerate(lanes)
    ]
    assert find_conflicts(RoadMap(linked)) == ()


def test_entering_a_roundabout_yields_though_it_comes_from_the_right():
    def arc(start):
        angles = np.linspace(start, start + np.pi, 30)
        return 20 * np.column_stack([np.cos(angles), np.sin(angles)])

    lanes = [
        Lane.from_centre(arc(0), successors=[1], id="north"),
        Lane.from_centre(arc(np.pi), successors=[0], id="south"),
        Lane.from_centre([(50, -30), (22, -4), (20, 0)], successors=[0], id="entry"),
    ]
    assert yields(RoadMap(lanes)) == {("entry", "south"): ("merge", "roundabout")}


def test_a_ramp_yields_to_the_road_that_it_joins():
    lanes = [
        Lane.from_centre([(0, -12), (100, 0)], successors=[2], id="ramp"),
        Lane.from_centre([(0, 0), (100, 0)], successors=[2], id="road"),
        Lane.from_centre([(100, 0), (200, 0)]),
    ]
    assert list(yields(RoadMap(lanes))) == [("ramp", "road")]


def test_an_overlap_over_a_lane_s_end_is_decided_as_one():
    lanes = [
        Lane.from_centre([(0, -40), (0, 0)], successors=[1], id="before"),
        Lane.from_centre([(0, 0), (0, 40)], priority=1, id="after"),
        Lane.from_centre([(40, 0), (-40, 0)], id="from the right"),
    ]
    assert set(yields(RoadMap(lanes))) == {
        ("from the right", "before"),
        ("from the right", "after"),
    }
