import numpy as np

from closecall.envs.jit.rng import stream, uniforms


def test_draws_are_uniform_and_unrelated():
    from scipy.stats import kstest

    draws = uniforms(stream(0, "one", np.arange(20_000)), 3)
    others = [uniforms(stream(s, p, np.arange(20_000)), 1) for s, p in ((1, "one"), (0, "two"))]
    assert kstest(draws.ravel(), "uniform").pvalue > 0.001
    columns = np.hstack([draws, np.roll(draws[:, :1], 1), *others])
    assert np.abs(np.corrcoef(columns.T) - np.eye(6)).max() < 0.03
