"""The standard tests and their reference drivers, against results from elsewhere."""

import numpy as np
import polars as pl
import pytest

from closecall import Cases, InputError, Status, make_scene
from closecall.agents.making import make_simulator
from closecall.benchmarks import standards
from closecall.envs.scenes.standards.proving_ground import turn
from closecall.evaluation.storage.trajectories import record


def played(name, planner, *values, **options):
    simulator = make_simulator(make_scene(name, **options), planner)
    scene = simulator.scene
    row = dict(zip((axis.name for axis in scene.axes), values, strict=False))
    row = {**scene.usual_values(row), **row}
    start = np.array([[axis.share([row[axis.name]])[0] for axis in scene.axes]])
    cases = Cases(start, np.zeros(1, np.int64), np.zeros(1, np.uint64))
    return record(simulator, simulator.start(cases))[0].vehicles


def test_the_grids_have_the_published_sizes():
    sizes = {"r157-cut-in": 15_120, "r157-cut-out": 5_850, "r157-braking": 1_121}
    assert {name: len(make_scene(name).grid()) for name in sizes} == sizes
    assert len(make_scene("ncap", tests="cpnco", protocol=2023).grid()) == 11
    assert len(make_scene("ncap", tests="CCC,CCFtap", protocol=2026).grid()) == 2 * 25 + 9
    with pytest.raises(InputError, match="unknown test"):
        make_scene("ncap", tests="CXX")
    with pytest.raises(InputError, match="has no test CCC"):
        make_scene("ncap", tests="CCC", protocol=2023).grid()


@pytest.mark.parametrize("scene", standards.TABLES)
def test_the_grids_and_the_drivers_agree_with_the_jrcs_tables(scene, data):
    table, made = pl.read_csv(data / "standards" / standards.TABLES[scene]), make_scene(scene)
    grid = made.grid()
    for axis in made.axes:
        assert axis.as_written(grid[:, axis.index_in_start]) == table[axis.name].to_list()
    for driver in standards.COLUMNS:
        found = standards.compare_with_table(scene, driver, table[:: 1 + len(table) // 1_400])
        assert found["missed"] + found["added"] <= 0.03 * found["cases"]
        assert found["missed"] <= 0.1 * found["crashes"]


@pytest.mark.parametrize(
    ("case", "crashes"),
    [
        (("r157-cut-in", 110, 40, 45, 1.4), {"careful-human"}),
        (("r157-cut-out", 100, 32, 2.1), set()),
        (("r157-braking", 120, 0.95), {"rss"}),
    ],
)
def test_who_crashes_in_a_case_of_each_family(case, crashes):
    name, *values = case
    for driver in (*standards.COLUMNS, "hold-speed"):
        crashed = played(name, driver, *values)[-1, 0]["status"] == Status.COLLISION
        assert crashed == (driver in {*crashes, "hold-speed"}), driver


def test_a_cut_in_has_its_gap_and_its_speed_when_the_car_is_in_the_middle_of_its_lane():
    cars = played("r157-cut-in", "hold-speed", 60, 20, 30, 1.4)
    (ego, other), later = cars[10], cars[11, 1]
    assert (other["x"] - ego["x"] - 4.3, other["y"], later["y"]) == pytest.approx((30, 3.5, 3.36))
    assert (
        later["heading"]
        == 0
        > played("r157-cut-in", "fsm", 60, 20, 30, 1.4, turning=True)[11, 1]["heading"]
    )


def test_each_driver_starts_at_its_own_gap_unless_told():
    def gap(planner, **options):
        return np.diff(played("r157-braking", planner, 72, 0.9, **options)["x"][0])[0] - 4.3

    assert gap("brake") == gap("careful-human") == gap("fsm", following="careful-human")
    assert (gap("brake"), gap("fsm"), gap("rss")) == pytest.approx((40, 40.43, 38.77), abs=0.01)


def test_the_human_stops_where_the_programs_steps_take_it():
    speed, braking, way, step = 20.0, 0.4, 0.0, 0
    while speed:
        braking = min(braking + 1.265 * (step >= 8), 0.774 * 9.81)
        speed = max(speed - 0.1 * braking, 0.0)
        way, step = way + 0.1 * speed, step + 1
    ego = played("r157-cut-out", "careful-human", 72, 40, 3.0)[:, 0]
    noticed = 2  # the first tick at which the lead is 0.375 m off
    assert ego["x"][-1] - ego["x"][noticed] == pytest.approx(way, abs=0.2)


def test_an_ego_that_holds_its_speed_hits_every_stated_point():
    errors = standards.impact_errors()
    assert len(errors) == 466 and errors["error"].max() < 0.1


def test_the_child_is_where_the_protocol_hides_it_and_fsm_sees_it_late():
    cars = played("ncap", "hold-speed", "CPNCO", 40)
    ego, child, small, large = cars[0, :4]
    assert (child["y"], small["y"], large["y"]) == (-4, -2.8175, -2.8175)
    assert child["x"] - 0.298 / 2 - (small["x"] + 4.316 / 2) == pytest.approx(1)
    assert small["x"] - large["x"] - (4.316 + 4.418) / 2 == pytest.approx(1)
    assert -large["y"] - (large["width"] + ego["width"]) / 2 == pytest.approx(1)
    assert cars[-1, 1]["speed"] == pytest.approx(5 / 3.6)
    ends = [played("ncap", "fsm", test, 40)[-1, 0]["status"] for test in ("CPNA", "CPNCO")]
    assert ends == [Status.ENDED, Status.COLLISION]


@pytest.mark.parametrize(("name", "radius"), [("left at 10", 9), ("left at 20", 14.75)])
def test_the_front_axle_turns_by_the_protocols_radius(name, radius):
    centre, headings, _ = turn(name)
    front = centre @ (1, 1j) + 1.35 * np.exp(1j * headings)
    steps = np.diff(front)
    curvatures = np.diff(np.angle(steps)) / np.abs(steps[1:])
    assert 1 / curvatures.max() == pytest.approx(radius, rel=0.01)
    assert headings[-1] == pytest.approx(np.pi / 2, abs=0.01)


@pytest.mark.parametrize("driver", standards.COLUMNS)
def test_on_a_scene_with_a_goal_the_drivers_arrive(driver):
    simulator = make_simulator(make_scene("motorway", vehicles=6), driver)
    final = simulator.run(simulator.start(Cases.grid(simulator.scene, 1, np.arange(8), 0)))
    assert (final.vehicles["status"][:, 0] == Status.GOAL).sum() >= 6
