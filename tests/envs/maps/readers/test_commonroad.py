import numpy as np
import pytest

CAR = "<shape><rectangle><length>4</length><width>2</width>{}</rectangle></shape>"


def sign(name, code, value=""):
    value = value and f"<additionalValue>{value}</additionalValue>"
    part = f"<trafficSignElement><trafficSignID>{code}</trafficSignID>{value}</trafficSignElement>"
    return f'<trafficSign id="{name}">{part}</trafficSign>'


def light(name, direction, *phases):
    cycle = "".join(
        f"<cycleElement><duration>{steps}</duration><color>{colour}</color></cycleElement>"
        for colour, steps in phases
    )
    cycle = f"<cycle>{cycle}<timeOffset>2</timeOffset></cycle>"
    return f'<trafficLight id="{name}">{cycle}<direction>{direction}</direction></trafficLight>'


def test_lanelets_keep_their_links_neighbours_kinds_and_limits(read, cr, links, noted):
    beside = '<adjacentRight ref="3" drivingDir="opposite"/>'
    road_map = read(
        cr.file(
            cr.lanelet(1, (0, 0), (50, 0), f'{beside}<trafficSignRef ref="8"/>'),
            cr.lanelet(2, (51, 0), (90, 0), '<predecessor ref="1"/><successor ref="77"/>'),
            cr.lanelet(3, (50, -4), (0, -4), "<speedLimit>20</speedLimit>"),
            cr.lanelet(4, (0, 9), (50, 9), "<laneletType>sidewalk</laneletType>"),
            sign(8, 274, "8.5"),
        )
    )
    assert links(road_map) == {("1", "2")}
    assert [lane.speed_limit for lane in road_map.lanes[:3]] == [8.5, 8.5, 20]
    assert (road_map.drives_on, road_map.lanes[3].kind) == ("left", "sidewalk")
    assert noted(road_map, "not in the file") == noted(road_map, "lanes around") == ("2",)


def test_untidy_lanelets_are_mended_with_a_note(read, cr, links, noted):
    left, right = cr.points((0, 2), (10, 2)), cr.points((0, -2), (10, -2))
    road_map = read(
        cr.file(
            cr.lanelet(1, (0, 0), (10, 0), '<successor ref="5"/><successor ref="2"/>', right, left),
            cr.lanelet(2, (0, 0), (10, 0), right=cr.points((10, -2), (0, -2))),
            cr.lanelet(3, (0, 0), (10, 0), left=cr.points((0, 2), (4, 2), (4, 2), (10, 2))),
            cr.lanelet(5, (10, 0), (10, 0), '<successor ref="6"/>'),
            cr.lanelet(6, (10, 0), (20, 0)),
        )
    )
    for lane in road_map.lanes[:3]:
        assert lane.left[[0, -1]].tolist() == [[0, 2], [10, 2]]
    assert links(road_map) == {("1", "6"), ("2", "6"), ("3", "6")}
    words = "swapped", "turned round", "resampled", "no length", "were cut"
    assert [noted(road_map, one) for one in words] == [("1",), ("2",), ("3",), ("5",), ("1 to 2",)]


def test_the_inner_bound_of_a_tight_bend_may_run_backwards(read, cr):
    left, right = cr.points((0.2, 2), (-0.2, 2)), cr.points((-1, -2), (1, -2))
    (lane,) = read(cr.file(cr.lanelet(1, (0, 0), (1, 0), "", left, right))).lanes
    assert lane.centre == pytest.approx(np.array([(-0.4, 0), (0.4, 0)]))


def test_each_turn_gets_its_own_light_and_a_sign_its_line(read, cr):
    refs = '<trafficLightRef ref="8"/><trafficLightRef ref="9"/>'
    turns = '<successorsLeft ref="2"/><successorsStraight ref="3"/>'
    line = f'<stopLine>{cr.points((30, 22), (30, 18))}<trafficSignRef ref="7"/></stopLine>'
    road_map = read(
        cr.file(
            cr.lanelet(1, (0, 0), (50, 0), f'<successor ref="2"/><successor ref="3"/>{refs}'),
            cr.lanelet(2, (50, 0), (60, 5)),
            cr.lanelet(3, (50, 0), (60, 0)),
            cr.lanelet(4, (0, 20), (50, 20), line),
            sign(7, "R1-1"),
            light(8, "straightRight", ("green", 10), ("redYellow", 4)),
            light(9, "left", ("inactive", 6)),
            f'<intersection id="5"><incoming id="6">{turns}</incoming></intersection>',
        )
    )
    lines = [(line.lane, line.s, line.kind, line.signal) for line in road_map.stop_lines]
    assert lines == [(1, 0, "signal", 1), (2, 0, "signal", 0), (3, 30, "stop", None)]
    assert (road_map.signals[0].phases, road_map.signals[0].offset) == (
        (("green", 5), ("red", 2)),
        1,
    )
    assert road_map.lanes[3].priority == -1


@pytest.mark.parametrize("version", ["2018b", "2020a"])
def test_road_users_and_planning_problems(read, cr, version):
    def obstacle(name, role, kind, inside):
        tag = "obstacle" if version == "2018b" else f"{role}Obstacle"
        role = f"<role>{role}</role>" * (version == "2018b")
        return f'<{tag} id="{name}">{role}<type>{kind}</type>{inside}</{tag}>'

    start = cr.state(2, 5, 0, "initialState", orientation=0, velocity=4)
    onward = f"<trajectory>{cr.state(3, 7, 0)}{cr.state(4, 9, 0)}</trajectory>"
    parked = cr.state(0, 30, 1, "initialState", orientation=np.pi / 2)
    area = "<circle><radius>2</radius><center><x>45</x><y>0</y></center></circle>"
    time = "<time><intervalStart>10</intervalStart><intervalEnd>20</intervalEnd></time>"
    goal = f"<goalState><position>{area}</position>{time}</goalState>"
    recording = read(
        cr.file(
            cr.lanelet(9, (7, 7), (7, 7)),
            cr.lanelet(1, (0, 0), (50, 0)),
            obstacle(2, "dynamic", "bicycle", CAR.format("") + start + onward),
            obstacle(
                3,
                "static",
                "parkedVehicle",
                CAR.format("<center><x>1</x><y>0</y></center>") + parked,
            ),
            f'<planningProblem id="4">{start}{goal}</planningProblem>',
            version=version,
        )
    ).recording
    moving, standing = recording.tracks
    assert (moving.kind, moving.length, moving.width, moving.static) == ("cyclist", 4, 2, False)
    assert (moving.times.tolist(), moving.speeds.tolist()) == ([1, 1.5, 2], [4, 4, 4])
    assert (standing.kind, standing.static) == ("car", True)
    assert standing.positions[0] == pytest.approx((30, 2))
    (problem,) = recording.problems
    assert (problem.x, problem.speed, problem.goals[0].lanes, problem.goals[0].times) == (
        5,
        4,
        (0,),
        (5, 10),
    )
