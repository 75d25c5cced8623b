"""Learn the human policy p(acceleration, lane change | risk) by maximum likelihood."""

import numpy as np
from sklearn.neural_network import MLPClassifier
from threadpoolctl import threadpool_limits

from closecall.agents.learned.network import Networks
from closecall.envs.jit.arrays import Ints, Singles
from closecall.envs.scenes.lane_graph import risk as r
from closecall.envs.scenes.lane_graph.dynamics import HARDEST

WIDTH = 64
EMERGENCIES = 0.05  # made-up examples for each real one
_HARDEST_BRAKING = 0  # the action
_RATES = (5e-3,) * 8 + (1e-3,) * 4  # an epoch each


def _emergencies(observations: Singles, random: np.random.Generator) -> Singles:
    """Return copies of real observations, changed so that only hard braking avoids the leader.

    Recorded drivers keep out of such states, so the data cannot say what they do there, and a
    simulated driver that drifts into one would sail on.
    """
    moving = observations[observations[:, r.SPEED] > 0.5 / r.FAST]
    seen = random.choice(moving, round(EMERGENCIES * len(observations))) if len(moving) else moving
    closing = seen[:, r.SPEED] * r.FAST * random.uniform(0.1, 1.3, len(seen)).clip(max=1)
    gap = (closing**2 / (2 * random.uniform(0.7, 2.0, len(seen)) * HARDEST)).clip(
        r.LEAST_GAP, r.RANGE
    )
    times = map(r.mttc, gap, closing, -seen[:, r.LEADER].astype(float) * r.HARD)
    seen[:, r.RISK] = np.minimum(1 / np.fromiter(times, float), r.MAX_RISK)
    seen[:, r.NEEDED] = closing**2 / (2 * gap) / r.HARD
    seen[:, r.GAP], seen[:, r.NEARNESS], seen[:, r.CLOSING] = (
        gap / r.FAR,
        1 / (1 + gap),
        closing / r.FAST,
    )
    return seen


def fit_policy(observations: Singles, actions: Ints, choices: int, seed: int) -> Networks:
    """Return a network that gives the logit of each action."""
    made_up = _emergencies(observations, np.random.default_rng(seed))
    observations = np.concatenate([observations, made_up])
    actions = np.append(actions, np.full(len(made_up), _HARDEST_BRAKING))
    model = MLPClassifier((WIDTH, WIDTH), alpha=0.01, batch_size=min(256, len(actions)))
    model.set_params(random_state=np.random.RandomState(seed % 2**32))
    with threadpool_limits(1):  # BLAS's bits depend on its threads
        for rate in _RATES:
            model.set_params(learning_rate_init=rate)
            vars(model).pop("_optimizer", None)  # it keeps the rate that it was made with
            model.partial_fit(observations, actions, classes=np.arange(choices))
    return Networks(
        tuple(weight[None].astype(np.float32) for weight in model.coefs_),
        tuple(bias[None].astype(np.float32) for bias in model.intercepts_),
    )
