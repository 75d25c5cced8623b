import pickle

import numpy as np
import pytest

from closecall.envs.errors import InputError
from closecall.envs.maps.road_map import Lane, RoadMap, Signal, StopLine


def test_a_lane_keeps_its_width_round_a_corner():
    lane = Lane.from_centre([(0, 0), (10, 0), (10, 0), (10, 10)], 4)
    assert lane.left == pytest.approx(np.array([(0, 2), (8, 2), (8, 10)]))
    assert lane.right == pytest.approx(np.array([(0, -2), (12, -2), (12, 10)]))
    assert (lane.length, lane.turn, lane.heading_at(15)) == (20, np.pi / 2, np.pi / 2)
    assert lane.point_at(15).tolist() == [10, 5]
    with pytest.raises(ValueError, match="read-only"):
        lane.centre[0] = 1


def test_a_map_survives_pickling():
    lanes = [
        Lane.from_centre([(0, 0), (9, 0)], successors=[1]),
        Lane.from_centre([(9, 0), (20, 0)]),
    ]
    assert pickle.loads(pickle.dumps(RoadMap(lanes))).predecessors == ((), (0,))


def test_a_signal_repeats_its_cycle_from_its_offset():
    signal = Signal([("green", 10), ("yellow", 3), ("red", 7)], offset=5)
    shown = [signal.colour_at(time) for time in (0, 5, 15, 18, 25)]
    assert shown == ["red", "green", "yellow", "red", "green"]


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda line: Lane.from_centre([(0, 0), (0, 0)]), "two different points"),
        (lambda line: Lane.from_centre(line, np.nan), "not finite"),
        (lambda line: Lane.from_centre(line, kind="road"), "unknown kind"),
        (lambda line: Lane.from_centre(line, speed_limit=0), "speed limit"),
        (lambda line: RoadMap([Lane.from_centre(line, successors=[1])]), "lacks"),
        (lambda line: RoadMap([Lane.from_centre(line)], [StopLine(0, 11)]), "off its lane"),
        (lambda line: RoadMap([Lane.from_centre(line)], [StopLine(0, 1, "signal")]), "signal"),
        (lambda line: Signal([("red", 0)]), "finite time"),
    ],
)
def test_what_cannot_be_is_refused(make, cause):
    with pytest.raises(InputError, match=cause):
        make([(0, 0), (10, 0)])
