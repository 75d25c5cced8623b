import gymnasium
import numpy as np
import polars as pl
import pytest

import closecall
from closecall import Cases, InputError, Lane, RoadMap, Status, make_scene
from closecall.agents.making import make_simulator
from closecall.benchmarks.roads import replay_each, tally
from closecall.envs.maps.road_map import Neighbour
from closecall.envs.maps.storage import pack_map

# Two lanes, of which the right one closes after 150 m.
OPENDRIVE = """<OpenDRIVE><header revMajor="1" revMinor="6"/>
<road id="1" length="400" junction="-1">
<planView><geometry s="0" x="0" y="0" hdg="0" length="400"><line/></geometry></planView><lanes>
<laneSection s="0"><center><lane id="0" type="none"/></center><right>
<lane id="-1" type="driving"><link><successor id="-1"/></link>{width}
<roadMark sOffset="0" type="broken"/></lane>
<lane id="-2" type="driving">{width}<width sOffset="120" a="3.5" b="-0.1166" c="0" d="0"/></lane>
</right></laneSection><laneSection s="150"><center><lane id="0" type="none"/></center><right>
<lane id="-1" type="driving"><link><predecessor id="-1"/></link>{width}</lane>
</right></laneSection></lanes></road></OpenDRIVE>""".format(
    width='<width sOffset="0" a="3.5" b="0" c="0" d="0"/>'
)


@pytest.fixture
def road(tmp_path):
    (file := tmp_path / "road.xodr").write_text(OPENDRIVE)
    return file


@pytest.fixture
def tracks(tmp_path):
    """Three cars at 10 m/s. The third drives beside the first, and grazes it by 2 cm."""
    time = np.arange(61) / 10
    cars = [(7, 40, -1.75), (8, 15, -1.75), (9, 40, -3.53)]
    sizes = {"heading": 0.0, "speed": 10.0, "length": 4.5, "width": 1.8}
    rows = [{"id": n, "time": time, "x": x + 10 * time, "y": y, **sizes} for n, x, y in cars]
    pl.concat(map(pl.DataFrame, rows)).write_csv(file := tmp_path / "tracks.csv")
    return file


def test_a_file_names_a_scene_and_its_closing_lane_is_left_in_time(road):
    counts = tally(make_scene(str(road)), 40, 0)
    assert (counts.arrived, counts.others_crashed, counts.locked) == (40, 0, 0)
    assert gymnasium.make("closecall/Map-v0", map=road).unwrapped.scene == make_scene(str(road))


def test_a_run_keeps_its_map_and_its_tracks(road, tracks, tmp_path, no_report):
    scene = make_scene(
        str(road), tracks=tracks, ego=8, fail_on=("wall", "collision", "timeout"), max_steps=9
    )
    quick = {"trials": 0, "fix_trials": 0, "hindsight": 0, "out": tmp_path / "run"}
    run = closecall.run_campaign(scene, "weaver", "recorded", cases=2, **quick)
    road.unlink(), tracks.unlink()
    assert closecall.replay_run(run.path).having("same") == [0, 1]
    assert closecall.export_run(run, "commonroad", case=0, out=tmp_path / "out")


def test_own_tracks_give_no_crash_and_the_graze_is_mended(road, tracks):
    scene = make_scene(str(road), tracks=tracks)
    assert scene.road_map.notes[-1].items == ("7", "9")
    result = replay_each(scene)
    assert (result.vehicles, result.crashes) == (3, 0) and result.off_track < 0.01
    assert max(result.coasting_strays) < 1e-6


@pytest.mark.parametrize(
    ("options", "cause"), [({}, "no recorded road users"), ({"ego": "3"}, "recorded vehicle")]
)
def test_what_cannot_be_replayed_is_named(road, tracks, options, cause):
    scene = make_scene(str(road), **options | ({"tracks": tracks} if options else {}))
    with pytest.raises(InputError, match=cause):
        closecall.make_traffic(scene, "recorded")


@pytest.mark.parametrize(
    "lanes",
    [
        [],
        [Lane.from_centre([(0, 0), (90, 0)], kind="sidewalk")],
        [Lane.from_centre([(0, 0), (9, 0)])],
    ],
)
def test_a_map_with_nowhere_to_drive_is_refused(lanes, tmp_path):
    (file := tmp_path / "map.safetensors").write_bytes(pack_map(RoadMap(lanes)))
    with pytest.raises(InputError, match="no driving lane"):
        make_scene(str(file))


@pytest.mark.parametrize(("side", "sign"), [("right", -1), ("left", 1)])
def test_drivers_keep_to_the_maps_side_of_the_road(side, sign, tmp_path):
    fast = {"speed_limit": 30.0}
    left = Lane.from_centre([(0, 2), (2e3, 2)], 4, right_neighbour=Neighbour(1), **fast)
    right = Lane.from_centre([(0, -2), (2e3, -2)], 4, left_neighbour=Neighbour(0), **fast)
    (file := tmp_path / "map.safetensors").write_bytes(
        pack_map(RoadMap([left, right], drives_on=side))
    )
    simulator = make_simulator(make_scene(str(file), vehicles=1))
    start = simulator.start(Cases.grid(simulator.scene, 1, np.arange(16), 0))
    assert set(start.vehicles["y"][:, 0]) == {-2, 2}
    assert simulator.run(start).vehicles["y"][:, 0] == pytest.approx(2 * sign, abs=0.1)


@pytest.mark.parametrize(
    "name",
    [
        "opendrive/Town01.xodr",
        "lanelet2/tier4_kashiwanoha.osm",
        "commonroad/USA_Lanker-1_3_T-1.xml",
    ],
)
def test_public_maps_are_driven(data, name):
    counts = tally(make_scene(str(data / "maps" / f"{name}.gz")), 20, 0)
    assert counts.arrived >= 19 and counts.failed == counts.others_crashed == 0


@pytest.mark.parametrize("name", ["USA_US101-5_1_T-1", "USA_Lanker-1_1_T-1"])
def test_ngsim_replays_without_a_crash_and_the_planning_problem_is_solved(data, name):
    file = str(data / "maps" / "commonroad" / f"{name}.xml.gz")
    result = replay_each(make_scene(file, ego="any"))
    assert result.vehicles > 20 and result.crashes == result.walls == 0
    simulator = make_simulator(file, None, "recorded")
    start = simulator.start(Cases.grid(simulator.scene, 1, np.arange(1), 0))
    (problem,) = simulator.scene.road_map.recording.problems
    assert start.vehicles[["x", "y"]][0, 0].item() == (problem.x, problem.y)
    assert simulator.run(start).vehicles["status"][0, 0] == Status.GOAL
