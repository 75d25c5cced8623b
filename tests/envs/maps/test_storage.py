import numpy as np
import pytest

from closecall.envs.errors import InputError
from closecall.envs.maps.recording import Goal, PlanningProblem, Recording, Track
from closecall.envs.maps.road_map import Neighbour, Note, Signal, StopLine
from closecall.envs.maps.storage import load_map, pack_map


def test_a_stored_map_comes_back_whole(junction, tmp_path):
    track = Track("7", "car", 4, 2, np.zeros(1), np.ones((1, 2)), np.zeros(1), np.zeros(1), True)
    problem = PlanningProblem("8", 0, 1, 2, 3, 4, (Goal((1,), (np.eye(2),), (0, 9)),))
    road_map = junction(
        fields={"S in": {"left_neighbour": Neighbour(np.int64(1), False), "height": 3}},
        stop_lines=[StopLine(0, 49, "signal", 0)],
        signals=[Signal([("green", 9), ("red", 5)], 2)],
        notes=[Note("mended", "something", ("4",))],
        recording=Recording(0.1, (track,), (problem,)),
    )
    path = tmp_path / "map.safetensors"
    path.write_bytes(pack_map(road_map))
    back = load_map(path)
    assert pack_map(back) == path.read_bytes()
    assert (back.signals, back.stop_lines) == (road_map.signals, road_map.stop_lines)
    assert back.lanes[0].left_neighbour.same_direction is False
    assert (back.lanes[9].left == road_map.lanes[9].left).all()
    assert back.recording.problems[0].goals[0].areas[0].tolist() == [[1, 0], [0, 1]]

    path.write_bytes(path.read_bytes().replace(b"green", b"greet"))
    with pytest.raises(InputError, match="damaged"):
        load_map(path)
