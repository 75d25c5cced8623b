from itertools import pairwise

import numpy as np
import pytest
import safetensors.numpy
from hypothesis import given
from hypothesis import strategies as st

from closecall import InputError
from closecall.agents.learned.network import Networks
from closecall.envs.tensor_files import pack


def random_networks(sizes, count=3):
    random, shapes = np.random.default_rng(0), list(pairwise(sizes))
    return Networks(
        tuple(random.standard_normal((count, n, m), np.float32) for n, m in shapes),
        tuple(random.standard_normal((count, m), np.float32) for _, m in shapes),
        {"seed": 0},
    )


@given(st.lists(st.integers(1, 150), min_size=2, max_size=4))
def test_inference_equals_a_plain_sum_to_the_bit(sizes):
    networks, which = random_networks(sizes), np.array([2, 0, 1, 2])
    values = inputs = np.random.default_rng(1).standard_normal((4, sizes[0]), np.float32)
    for layer, (weight, bias) in enumerate(zip(networks.weights, networks.biases, strict=True)):
        values, total = np.maximum(values, 0) if layer else values, bias[which]
        for index in range(values.shape[1]):
            total = total + values[:, index, None] * weight[which, index]
        values = total
    assert np.array_equal(networks(inputs, which), values)


def test_a_row_that_is_not_finite_spoils_no_other():
    networks, which = random_networks([5, 7, 2]), np.zeros(40, int)
    inputs = np.ones((40, 5), np.float32)
    inputs[0] = np.nan
    out = networks(inputs, which)
    assert np.isnan(out[0]).all() and (out[1:] == networks(inputs[1:2], which[:1])).all()


def test_a_file_gives_back_weights_and_card(tmp_path):
    networks = random_networks([5, 7, 2])
    (tmp_path / "a").write_bytes(networks.to_bytes())
    loaded = Networks.load(tmp_path / "a")
    assert np.array_equal(loaded.packed, networks.packed) and loaded.card == {"seed": 0}


NOT_FINITE = {"weight0": np.full((1, 2, 2), np.nan, "f4"), "bias0": np.zeros((1, 2), "f4")}


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda good: good[:-9], "cannot read networks"),
        (lambda good: b"", "cannot read networks"),
        (lambda good: good.replace(b'version\\": 1', b'version\\": 9'), "newer closecall"),
        (lambda good: pack(NOT_FINITE, 1, {}), "not all finite"),
        (lambda good: safetensors.numpy.save({"w": np.ones(2)}), "did not write it"),
    ],
)
def test_a_bad_file_is_named(tmp_path, damage, message):
    (tmp_path / "a").write_bytes(damage(random_networks([5, 7, 2]).to_bytes()))
    with pytest.raises(InputError, match=message):
        Networks.load(tmp_path / "a")
