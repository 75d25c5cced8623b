"""A case gives the same bits alone, in any batch, on any threads, and after a restore."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from closecall import Cases, Simulator, make_planner, make_scene, make_traffic
from closecall.envs.scenes import NEWEST


def begin(name, numbers, planner=None):
    scene = make_scene(name)
    simulator = Simulator(scene, make_planner(scene, planner), make_traffic(scene))
    cases = Cases.grid(scene, simulator.traffic.variants, np.array(numbers), 1)
    return simulator, simulator.start(cases)


@pytest.mark.parametrize("planner", [None, "random"])
def test_batch_and_threads_change_no_bit(scene_name, planner, threads):
    count = 1_100 if make_scene(scene_name).vehicles < 20 else 70  # enough to be shared out
    simulator, state = begin(scene_name, range(count), planner)
    threads(1)
    together = simulator.run(state)
    threads(3)
    assert simulator.run(state) == together
    for rows in ([7], [count - 1, 3, 50]):
        assert simulator.run(begin(scene_name, rows, planner)[1]) == together.take(rows)
    assert together.take([0]) != together.take([1])


@settings(max_examples=20)
@given(st.sampled_from(list(NEWEST)), st.integers(0, 10**9), st.integers(0, 100))
def test_going_on_from_a_copy_changes_no_bit(name, case, step):
    simulator, state = begin(name, [case], "random")
    halfway = simulator.run(state, until=np.array([step]))
    assert simulator.run(halfway.take([0, 0])) == simulator.run(state).take([0, 0])


def test_the_grid_is_300_starts_by_50_policies():
    scene = make_scene("crossing")
    cases = Cases.grid(scene, 50, np.arange(15_000), 0)
    _, starts = np.unique(cases.starts, axis=0, return_inverse=True)
    assert starts.max() == 299
    assert len(set(zip(starts.ravel(), cases.variants, strict=True))) == 15_000
