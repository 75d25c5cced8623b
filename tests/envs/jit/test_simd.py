import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from closecall.envs.jit.kernels import kernel
from closecall.envs.jit.simd import (
    convert,
    entry,
    exp,
    least,
    magnitude,
    most,
    put,
    sqrt,
    take,
    total,
    where,
    within,
)

WIDTH = 21  # fills no processor's vectors
rows = arrays(float, WIDTH + 2, elements=st.floats(-1e3, 1e3, width=32))


@kernel
def work(a, b, out):
    x, y = take(a, 1, WIDTH), take(b, 1, WIDTH)
    put(out[0], 1, (x + y) * 0.1 - 3 / sqrt(magnitude(y) + 1.0))
    put(out[1], 1, where(x < y, within(x, 5.0), 7.0))
    put(out[2], 1, convert(convert(x * 0.1, np.float32), np.float64))
    put(out[3], 1, exp(0.0 - magnitude(x)))
    return (x < y, x <= y, x > 0.5, x >= y, x == y, x != y), (
        least(x),
        most(x),
        entry(x, 4),
        total(x),
    )


def bits(mask):
    return sum(int(holds) << n for n, holds in enumerate(mask))


@given(rows, rows)
def test_packs_compute_what_numpy_does_and_touch_nothing_beside(a, b):
    out, x, y = np.full((4, WIDTH + 2), 9.0), a[1:-1], b[1:-1]
    masks, numbers = work(a, b, out)
    assert masks == tuple(map(bits, (x < y, x <= y, x > 0.5, x >= y, x == y, x != y)))
    assert numbers[:3] == (x.min(), x.max(), x[4]) and abs(numbers[3] - x.sum()) < 1e-10
    exact = (
        (x + y) * 0.1 - 3 / np.sqrt(abs(y) + 1),
        np.where(x < y, x.clip(-5, 5), 7),
        (x * 0.1).astype("f4"),
    )
    assert np.array_equal(out[:3, 1:-1], exact) and (out[:, [0, -1]] == 9).all()
    assert np.abs(out[3, 1:-1] - np.exp(-abs(x))).max() < 1e-13


def test_nan_is_only_unequal():
    nans = np.full(WIDTH + 2, np.nan)
    assert work(nans, nans, np.empty((4, WIDTH + 2)))[0] == (0, 0, 0, 0, 0, 2**WIDTH - 1)
