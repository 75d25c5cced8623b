import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import fresnel

from closecall.envs.maps import polylines
from closecall.envs.maps.conflicts import find_conflicts

CENTRED = '<laneOffset s="0" a="1.5" b="0" c="0" d="0"/>'


def by_id(road_map):
    return {lane.id: lane for lane in road_map.lanes}


def parabola_to(length):
    """Return the u at which v = 0.01 u² is this long."""
    return brentq(lambda u: quad(lambda x: np.hypot(1, 0.02 * x), 0, u)[0] - length, 0, length)


def clothoid(s):
    scale = np.sqrt(np.pi * 100 / 0.04)
    return scale * np.array(fresnel(s / scale)[::-1])


U = parabola_to(100)
CURVES = {
    "<line/>": lambda p: (100 * p, 0),
    '<arc curvature="-0.05"/>': lambda p: (20 * np.sin(5 * p), 20 * np.cos(5 * p) - 20),
    '<arc curvature="0"/>': lambda p: (100 * p, 0),
    '<spiral curvStart="0" curvEnd="0.04"/>': lambda p: clothoid(100 * p),
    '<spiral curvStart="0.02" curvEnd="0.02"/>': lambda p: (
        50 * np.sin(2 * p),
        50 - 50 * np.cos(2 * p),
    ),
    '<poly3 a="0" b="0" c="0.01" d="0"/>': lambda p: (U * p, 0.01 * (U * p) ** 2),
    f'<paramPoly3 bU="{U}" cV="{0.01 * U * U}" pRange="normalized"/>': lambda p: (
        U * p,
        0.01 * (U * p) ** 2,
    ),
    f'<paramPoly3 bU="{U}" cV="{0.01 * U * U}"/>': lambda p: (U * p, 0.01 * (U * p) ** 2),
    f'<paramPoly3 bU="{U / 100}" cV="{1e-6 * U * U}" pRange="arcLength"/>': lambda p: (
        U * p,
        0.01 * (U * p) ** 2,
    ),
}


@pytest.mark.parametrize("shape", CURVES)
def test_each_kind_of_geometry_follows_its_closed_form(read, xodr, shape):
    lanes = CENTRED + xodr.section(xodr.lane(-1))
    (lane,) = read(xodr.file(xodr.road(lanes=lanes, shape=shape, at=(5, 7, np.pi / 2)))).lanes
    expected = [(5 - v, 7 + u) for u, v in map(CURVES[shape], np.linspace(0, 1, 101))]
    assert max(polylines.project(lane.centre, point)[1] for point in expected) < 0.015
    assert lane.centre[-1] == pytest.approx(expected[-1], abs=0.005)


@pytest.mark.parametrize(
    ("rule", "side", "forward"), [("RHT", "right", "1/0/-1"), ("LHT", "left", "1/0/1")]
)
def test_lanes_run_by_the_rule_of_their_road(read, xodr, rule, side, forward):
    road_map = read(xodr.file(xodr.road(more=f'rule="{rule}"')))
    assert road_map.drives_on == side
    for lane in road_map.lanes:
        assert lane.centre[-1, 0] == (100 if lane.id == forward else 0)
        assert (lane.left[0, 1] > lane.right[0, 1]) == (lane.id == forward)
        oncoming = lane.left_neighbour if side == "right" else lane.right_neighbour
        assert not oncoming.same_direction


def test_widths_borders_offsets_and_heights(read, xodr):
    widening = '<width sOffset="50" a="3" b="0.02" c="0" d="0"/>'
    border = '<border sOffset="0" a="-8" b="0" c="0" d="0"/>'
    lanes = '<laneOffset s="0" a="0" b="0.01" c="0" d="0"/>' + xodr.section(
        xodr.lane(-1, inside=widening),
        xodr.lane(-2, None, "sidewalk", border),
        xodr.lane(1, 2, "median"),
    )
    hill = '<elevationProfile><elevation s="0" a="1" b="0.05" c="0" d="0"/></elevationProfile>'
    found = by_id(read(xodr.file(xodr.road(lanes=lanes, inside=hill))))
    assert {name: lane.kind for name, lane in found.items()} == {
        "1/0/-1": "driving",
        "1/0/-2": "sidewalk",
    }
    assert found["1/0/-1"].right == pytest.approx(np.array([(0, -3), (50, -2.5), (100, -3)]))
    assert found["1/0/-2"].right[:, 1] == pytest.approx(-8)
    assert found["1/0/-1"].height == pytest.approx([1, 3.5, 6])


def test_sections_are_linked_and_needless_ones_are_joined(read, xodr, links):
    lane, section = xodr.lane, xodr.section
    opening = '<width sOffset="0" a="0" b="0.05" c="0" d="0"/>'
    lanes = (
        section(lane(1), lane(-1, after=-1))
        + section(lane(1, before=1), lane(-1, after=-1), s=0.02)
        + section(lane(1, before=1), lane(-1, after=-2), s=40)  # of no length
        + section(lane(1, before=1), lane(-1, None, inside=opening), lane(-2), s=40)
    )
    road_map = read(xodr.file(xodr.road(lanes=lanes)))
    assert links(road_map) == {("1/0/-1", "1/3/-2"), ("1/3/1", "1/0/1")}
    assert len(road_map.lanes) == 5


def test_a_lane_that_closes_is_left_by_a_lane_change(read, xodr, links):
    lane, section = xodr.lane, xodr.section
    closing = '<width sOffset="0" a="3" b="-0.05" c="0" d="0"/>'
    inner = lane(-1, inside='<roadMark sOffset="0" type="solid"/>', after=-1)
    lanes = section(inner, lane(-2, None, inside=closing, after=-1)) + section(lane(-1), s=60)
    road_map = read(xodr.file(xodr.road(lanes=lanes)))
    assert links(road_map) == {("1/0/-1", "1/1/-1")}
    found = by_id(road_map)
    assert found["1/0/-2"].left_neighbour.may_change
    assert not found["1/0/-1"].right_neighbour.may_change


def test_a_link_to_the_wrong_lane_is_moved(read, xodr, links):
    lane, section = xodr.lane, xodr.section
    lanes = section(lane(-1, after=-2), lane(-2, after=-1)) + section(lane(-1), lane(-2), s=60)
    assert links(read(xodr.file(xodr.road(lanes=lanes)))) == {
        ("1/0/-1", "1/1/-1"),
        ("1/0/-2", "1/1/-2"),
    }


def test_a_section_for_one_side_keeps_the_other(read, xodr, links):
    lane, section = xodr.lane, xodr.section
    second = section(lane(-1, before=-1), lane(-2), s=60, more='singleSide="true"')
    road_map = read(xodr.file(xodr.road(lanes=section(lane(1), lane(-1)) + second)))
    assert links(road_map) == {("1/0/-1", "1/1/-1"), ("1/1/1", "1/0/1")}


@pytest.mark.parametrize(
    ("mark", "inward", "outward"),
    [
        ('type="solid"', False, False),
        ('type="broken"', True, True),
        ('type="solid broken"', True, False),
        ('type="solid" laneChange="decrease"', False, True),
    ],
)
def test_markings_say_who_may_change_lanes(read, xodr, mark, inward, outward):
    lanes = xodr.section(xodr.lane(-1, inside=f'<roadMark sOffset="0" {mark}/>'), xodr.lane(-2))
    found = by_id(read(xodr.file(xodr.road(lanes=lanes))))
    assert found["1/0/-2"].left_neighbour.may_change == inward
    assert found["1/0/-1"].right_neighbour.may_change == outward


def test_speed_limits_from_types_lanes_and_signs(read, xodr, links):
    types = '<type s="0" type="town"><speed max="30" unit="mph"/></type>'
    sign = '<signals><signal s="60" t="0" id="1" type="274" value="20" orientation="+"/></signals>'
    lanes = xodr.section(xodr.lane(1, inside='<speed sOffset="0" max="10"/>'), xodr.lane(-1))
    road_map = read(xodr.file(xodr.road(lanes=lanes, inside=types + sign)))
    limits = {lane.id: lane.speed_limit for lane in road_map.lanes}
    assert limits == pytest.approx(
        {"1/0/-1": 13.4112, "1/0.1/-1": 20 / 3.6, "1/0/1": 10, "1/0.1/1": 10}
    )
    assert ("1/0/-1", "1/0.1/-1") in links(road_map)
    motorway = xodr.road(inside='<type s="0" type="motorway"><speed max="no limit"/></type>')
    assert read(xodr.file(motorway)).lanes[0].speed_limit == 120 / 3.6


def to(end, kind, name, contact=""):
    contact = contact and f'contactPoint="{contact}"'
    return f'<{end} elementType="{kind}" elementId="{name}" {contact}/>'


def test_roads_that_meet_end_to_end_are_linked_both_ways(read, xodr, links):
    lanes = xodr.section(xodr.lane(1, after=-1), xodr.lane(-1, after=1))
    first = xodr.road(1, lanes, inside=f"<link>{to('successor', 'road', 2, 'end')}</link>")
    road_map = read(xodr.file(first, xodr.road(2, at=(201, 0, np.pi))))
    assert links(road_map) == {("1/0/-1", "2/0/1"), ("2/0/-1", "1/0/1")}


@pytest.mark.parametrize("named", ["connectingRoad", "linkedRoad"])
def test_junctions_link_roads_and_give_priority(read, xodr, links, named):
    one = xodr.section(xodr.lane(-1))
    # The gaps keep the lanes from being linked for meeting.
    roads = [
        xodr.road(1, one, inside=f"<link>{to('successor', 'junction', 9)}</link>"),
        xodr.road(2, one, at=(101, 0, 0), length=20, more='junction="9"'),
        xodr.road(
            3, xodr.section(xodr.lane(1)), at=(121, 0, np.pi), length=20, more='junction="9"'
        ),
    ]
    connections = "".join(
        f'<connection incomingRoad="1" {named}="{road}" contactPoint="{contact}">'
        f'<laneLink from="-1" to="{lane}"/></connection>'
        for road, contact, lane in ((2, "start", -1), (3, "end", 1))
    )
    junction = f'<junction id="9">{connections}<priority high="2" low="3"/></junction>'
    road_map = read(xodr.file(*roads, junction))
    assert links(road_map) == {("1/0/-1", "2/0/-1"), ("1/0/-1", "3/0/1")}
    assert road_map.lanes[2].yields_to == (1,) and road_map.lanes[2].junction


def test_lights_at_a_crossroads_are_never_green_across_each_other(read, xodr):
    signals = (
        '<signals><signal s="89" t="-4" id="{0}" type="1000001" dynamic="yes" orientation="+"/>'
        '<signal s="89" t="-4" id="sign" type="206" dynamic="no" orientation="+"/>'
        '<signal s="85" t="0" id="line" type="294" dynamic="no" orientation="+"/></signals>'
    )
    arms = [
        xodr.road(
            n, at=(-100 * np.cos(a), -100 * np.sin(a), a), length=90, inside=signals.format(n)
        )
        for n, a in enumerate(np.arange(4) * np.pi / 2)
    ]
    road_map = read(xodr.file(*arms))
    lines = road_map.stop_lines
    assert [(line.kind, round(line.s)) for line in lines] == [("signal", 85)] * 4
    going = {
        tuple(road_map.signals[line.signal].colour_at(time) != "red" for line in lines)
        for time in np.arange(0, 100, 0.5)
    }
    assert going == {(True, False, True, False), (False, True, False, True), (False,) * 4}

    controllers = [f'<controller id="{n}"><control signalId="{n}"/></controller>' for n in range(4)]
    assert len({signal.offset for signal in read(xodr.file(*arms, *controllers)).signals}) == 4


@pytest.mark.parametrize(
    "shape",
    [
        'hdg="1.5708" length="8" width="4">',
        'hdg="0" length="4" width="8">',
        '><outline><cornerRoad s="48" t="-4"/><cornerRoad s="52" t="-4"/>'
        '<cornerRoad s="52" t="4"/><cornerRoad s="48" t="4"/></outline>',
        'hdg="1.5708"><outlines><outline><cornerLocal u="-4" v="2"/><cornerLocal u="4" v="2"/>'
        '<cornerLocal u="4" v="-2"/><cornerLocal u="-4" v="-2"/></outline></outlines>',
    ],
)
def test_crosswalks_run_across_their_road(read, xodr, shape):
    crosswalk = f'<objects><object id="4" type="crosswalk" s="50" t="0" {shape}</object></objects>'
    road_map = read(xodr.file(xodr.road(inside=crosswalk)))
    lane = road_map.lanes[road_map.crossings[0]]
    assert np.abs(lane.centre) == pytest.approx(np.array([(50, 4), (50, 4)]), abs=0.01)
    assert lane.widths == pytest.approx(4, abs=0.01)
    assert [conflict.rule for conflict in find_conflicts(road_map)] == ["pedestrians"] * 2


def test_version_8_lanes_may_be_reversed_or_two_way(read, xodr):
    def ends(lane):
        road_map = read(xodr.file(xodr.road(lanes=xodr.section(lane))))
        return [lane.centre[-1].tolist() for lane in road_map.lanes]

    assert ends(xodr.lane(-1, more='direction="reversed"')) == [[0, -1.5]]
    assert ends(xodr.lane(-1, 6, more='direction="both"')) == [[100, -4.5], [0, -1.5]]
