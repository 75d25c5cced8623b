import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import closecall
from closecall.envs.jit.kernels import kernel
from closecall.envs.jit.threads import parallel_for


@kernel
def count(first, end, amount, visits):
    for row in range(first, end):
        if visits[row] < 0:
            raise IndexError("negative")
        visits[row] += amount


def once_each(rows, grain=1):
    visits = np.zeros(rows, np.int64)
    parallel_for(count, rows, grain, 1, visits)
    return (visits == 1).all()


@given(st.integers(0, 5_000), st.integers(1, 100), st.integers(1, 6))
def test_every_row_is_done_once(rows, grain, threads):
    closecall.set_threads(threads)
    try:
        assert all(once_each(rows, grain) for _ in range(20))
    finally:
        closecall.set_threads(None)


@kernel
def spell(first, end, word, lengths):
    lengths[first:end] = len(word)


def test_a_kernel_is_compiled_anew_for_other_types(threads):
    threads(2)
    for word, kind in ("four", "i8"), ("four", "f4"), ((1, 2, 3, 4), "f4"), ((1, 2, 3, 4), "i2"):
        parallel_for(spell, 100, 1, word, lengths := np.zeros(100, kind))
        assert (lengths == 4).all()


def test_callers_on_several_threads_do_not_meet(threads):
    threads(3)
    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(once_each, range(100, 3_000)))


def test_a_kernels_error_reaches_the_caller(threads):
    threads(3)
    with pytest.raises(IndexError, match="negative"):
        parallel_for(count, 1_000, 1, 0, np.arange(1_000)[::-1] - 1)
    assert once_each(1_000)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="this system has no fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_fork_gets_threads_of_its_own(threads):
    threads(2)
    assert once_each(1_000)
    if not (pid := os.fork()):
        os._exit(int(not once_each(100_000)))
    assert os.waitpid(pid, 0)[1] == 0
