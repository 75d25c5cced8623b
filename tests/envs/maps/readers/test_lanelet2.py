import numpy as np
import pytest

from closecall.envs.maps.conflicts import find_conflicts
from closecall.envs.maps.readers.projection import to_metres


def test_ways_may_run_in_either_direction(read, osm, links):
    road_map = read(
        osm.file(
            osm.way("a", (50, 2), (20, 2), (0, 2)),
            osm.way("b", (0, -2), (50, -2)),
            osm.way("c", (90, 2), (50, 2)),
            osm.way("d", (90, -2), (50, -2)),
            osm.relation(1, "left=a", "right=b", speed_limit="25 mph"),
            osm.relation(2, "left=c", "right=d", subtype="highway"),
            osm.relation(3, "left=c", "right=gone"),
        )
    )
    assert road_map.lanes[0].centre.tolist() == [[0, 0], [20, 0], [50, 0]]
    assert links(road_map) == {("1", "2")}
    assert [lane.speed_limit for lane in road_map.lanes] == [25 * 0.44704, 120 / 3.6]


@pytest.mark.parametrize(
    ("tags", "to_left", "to_right"),
    [
        ({"subtype": "dashed"}, True, True),
        ({"subtype": "solid"}, False, False),
        ({"subtype": "dashed_solid"}, True, False),  # the line is drawn against the traffic
        ({"subtype": "solid", "lane_change": "yes"}, True, True),
        ({"subtype": "dashed", "lane_change__left": "yes"}, False, True),
    ],
)
def test_lines_say_who_may_change_lanes(read, osm, tags, to_left, to_right):
    right, left = read(
        osm.file(
            osm.way("a", (0, 0), (50, 0)),
            osm.way("b", (50, 3), (0, 3), type="line_thin", **tags),
            osm.way("c", (0, 6), (50, 6)),
            osm.relation(1, "left=b", "right=a"),
            osm.relation(2, "left=c", "right=b"),
        )
    ).lanes
    assert (right.left_neighbour, left.right_neighbour) == ((1, True, to_left), (0, True, to_right))


@pytest.mark.parametrize(("width", "y", "kinds"), [(6, 1.5, []), (3, 1.5, ["oncoming"])])
def test_a_two_way_lanelet_is_shared_out_if_it_is_wide_enough(read, osm, width, y, kinds):
    ways = osm.way("a", (0, width), (50, width)), osm.way("b", (0, 0), (50, 0))
    road_map = read(osm.file(*ways, osm.relation(1, "left=a", "right=b", one_way="no")))
    assert [lane.centre[0].tolist() for lane in road_map.lanes] == [[0, y], [50, width - y]]
    assert [conflict.kind for conflict in find_conflicts(road_map)] == kinds


def test_the_side_driven_on_is_told_across_a_median(read, osm):
    ways = [osm.way(y, (0, y), (50, y)) for y in (0, 3, 8, 11)]
    lanelets = osm.relation(1, "left=11", "right=8"), osm.relation(2, "left=0", "right=3")
    assert read(osm.file(*ways, *lanelets)).drives_on == "left"


def test_regulatory_elements(read, osm, noted):
    def rule(name, subtype, *members, **tags):
        return osm.relation(name, *members, type="regulatory_element", subtype=subtype, **tags)

    road_map = read(
        osm.file(
            osm.way("a", (0, 2), (100, 2)),
            osm.way("b", (0, -2), (100, -2)),
            osm.way("c", (48, -50), (48, 50)),
            osm.way("d", (52, -50), (52, 50)),
            osm.way("line", (48, -5), (52, -5)),
            osm.way("early", (10, -2), (10, 2)),
            osm.way("sign", (55, -5), (56, -5), type="traffic_sign", subtype="de206"),
            osm.relation(1, "left=a", "right=b", "regulatory_element=6", "regulatory_element=7"),
            osm.relation(2, "left=c", "right=d"),
            rule(5, "right_of_way", "right_of_way=1", "yield=2", "ref_line=line", "refers=sign"),
            rule(6, "traffic_light", "ref_line=early"),
            rule(7, "speed_limit", sign_type="70 km/h"),
            rule(8, "no_parking_area"),
        )
    )
    assert [(line.lane, line.s, line.kind) for line in road_map.stop_lines] == [
        (0, 10, "signal"),
        (1, 45, "stop"),
    ]
    assert road_map.lanes[0].speed_limit == pytest.approx(70 / 3.6)
    assert [(one.yielding, one.rule) for one in find_conflicts(road_map)] == [(1, "map")]
    assert noted(road_map, "no_parking_area") == ("8",)


def test_degrees_become_metres_as_in_utm():
    # On a zone's meridian, the northing is 0.9996 of the meridian's arc: 4,984,944.378 m to 45°.
    points, origin = to_metres(np.array([(45.0, 9.0), (45.0, 9.001)]))
    assert points[0] == pytest.approx((0, 0.9996 * 4_984_944.378 - 4_900_000), abs=0.002)
    assert points[1, 0] == pytest.approx(0.9996 * 78.847, abs=0.002)
    assert origin == "UTM zone 32, from easting 500000 and northing 4900000"
    assert to_metres(np.array([(0.009, 0.009), (0.0, 0.0)]))[0][1].tolist() == [0, 0]
