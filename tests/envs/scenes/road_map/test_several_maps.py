"""`Map-v0` with several maps."""

import pickle
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest

from closecall import Cases, InputError, Status, make_scene, run_campaign
from closecall.agents.making import make_simulator
from closecall.envs.maps import built_in
from closecall.envs.maps.conflicts import find_conflicts
from closecall.envs.maps.side_by_side import _mirrored, side_by_side
from closecall.envs.maps.storage import pack_map
from closecall.evaluation.execution.setup import Setup

NAMES = ["roundabout", "signalled-junction", "motorway"]


@pytest.fixture(scope="module")
def scene():
    return make_scene("map", map=NAMES)


def test_each_map_gets_an_equal_share_and_everybody_starts_on_the_egos(scene):
    envs = gym.make_vec("closecall/Map-v0", 900, map=NAMES)
    numbers = envs.reset(seed=0)[1]["map"]
    assert abs(np.bincount(numbers) - 300).max() < 45
    cars, lanes = envs.episodes.state.vehicles, scene.road_map.lanes
    for number, limit in enumerate(
        [built_in.roundabout(), built_in.junction(), built_in.motorway()]
    ):
        own = cars[numbers == number]
        xs = np.concatenate([one.centre[:, 0] for one in lanes if one.id.startswith(f"{number}:")])
        assert np.ptp(xs) == pytest.approx(
            np.ptp([p[0] for one in limit.lanes for p in one.centre])
        )
        assert (
            abs(own["x"][own["present"]] - (xs.min() + xs.max()) / 2) < np.ptp(xs) / 2 + 5
        ).all()


def test_each_map_keeps_its_own_ways_and_they_share_the_rows(scene):
    alone = [make_scene("map", map=name).ground for name in NAMES]
    assert len(scene.ground.ways) < sum(len(each.ways) for each in alone)
    for number, ground in enumerate(alone):
        lengths = scene.ground.trip_table["trip"][32 * number :][: len(ground.trips)]
        np.testing.assert_allclose(lengths, ground.trip_table["trip"], atol=0.01)


def test_the_planner_arrives_on_each(scene):
    simulator = make_simulator(scene, traffic="rules")
    final = simulator.run(simulator.start(Cases.grid(scene, 1, np.arange(45), 0)))
    arrived, names = final.vehicles["status"][:, 0] == Status.GOAL, scene.measures(final)["map"]
    assert all(arrived[names == name].mean() > 0.85 for name in NAMES)


def test_a_map_that_keeps_to_the_other_side_is_mirrored():
    right = built_in.junction()
    left = replace(right, lanes=[_mirrored(lane) for lane in right.lanes], drives_on="left")
    both, count = side_by_side([right, left]), len(right.lanes)
    shift = both.lanes[count].centre[0] - both.lanes[0].centre[0]
    for one, two in zip(both.lanes[:count], both.lanes[count:], strict=True):
        np.testing.assert_allclose(two.left - shift, one.left, atol=1e-9)
    assert len(find_conflicts(both)) == 2 * len(find_conflicts(right))
    assert [note.text for note in both.notes] == ["mirrored, to keep right"]


def test_files_with_commas_between_make_a_run_that_stands_alone(tmp_path):
    files = [tmp_path / name for name in ("a.map", "b.map")]
    for file, road in zip(files, (built_in.roundabout(), built_in.motorway()), strict=True):
        file.write_bytes(pack_map(replace(road, name=file.stem)))
    scene = make_scene(",".join(map(str, files)), max_steps=20)
    run = run_campaign(scene, cases=12, out=tmp_path / "run")
    packed = pickle.dumps(scene)
    for file in files:
        file.unlink()
    assert set(run.cases["map"]) == {"a", "b"}
    assert pickle.loads(packed).road_map.parts == scene.road_map.parts
    assert Setup.of_run(run).scene.road_map.parts == scene.road_map.parts


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"map": []}, "at least one"),
        ({"map": "junction,"}, "only names"),
        ({"map": ["junction", 3]}, "name of a file"),
        ({"map": ["junction", "nowhere.xodr"]}, "nowhere.xodr"),
        ({"map": NAMES, "tracks": "tracks.csv"}, "one map"),
    ],
)
def test_a_bad_list_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        make_scene("map", **options)
