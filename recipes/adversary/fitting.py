"""Fit the adversary's network to what its manoeuvres have led to so far."""

import numpy as np
import polars as pl
import torch

from closecall.agents.adversary.driver import CHOICES, INPUTS, OUTPUTS, promise
from closecall.agents.learned.network import Networks
from closecall.envs.jit.arrays import Floats
from closecall.recipes.adversary.sparring import PAID, RAMMED
from closecall.recipes.utilities import to_networks

_WIDTH, _BATCH, _EPOCHS, _LEAST_STEPS = 64, 512, 12, 300
_PEAK = 6.0  # times the first learning rate, to which it rises before it falls
_RAREST = 4.0  # times the pay of the commonest mode, which is the most that a rare one gets


def novelty(modes: list[str]) -> Floats:
    """Return the pay for each of some crashes. A mode found a quarter as often pays double."""
    _, which, counts = np.unique(modes, return_inverse=True, return_counts=True)
    return np.asarray(np.sqrt(counts.max(initial=0) / counts[which]).clip(max=_RAREST))


def fit(begun: pl.DataFrame, open_choices: pl.DataFrame, rate: float, seed: int) -> Networks:
    """Return a network that foresees the outcomes of the manoeuvres that were `begun`.

    It is as eager as makes it likely to act on the best of `open_choices` in half of the tests.
    """
    torch.manual_seed(seed)
    linear, relu = torch.nn.Linear, torch.nn.ReLU
    last = linear(_WIDTH, OUTPUTS)
    torch.nn.init.constant_(last.bias, -4.0)  # crashes are rare
    network = torch.nn.Sequential(
        linear(INPUTS, _WIDTH), relu(), linear(_WIDTH, _WIDTH), relu(), last
    )
    outcomes, pay = begun["outcome"].to_numpy(), np.ones((len(begun), 2), np.float32)
    pay[outcomes == PAID, 0] = novelty(begun.filter(outcome=PAID)["mode"].to_list())
    inputs, weights = torch.tensor(begun["inputs"].to_numpy()), torch.tensor(pay)
    columns = torch.tensor(begun["manoeuvre"].to_numpy()[:, None] + [0, CHOICES])
    targets = torch.tensor(outcomes[:, None] == [PAID, RAMMED], dtype=torch.float32)

    steps = max(_EPOCHS * len(begun) // _BATCH, _LEAST_STEPS)
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=0.1, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(
        optimiser, _PEAK * rate, div_factor=_PEAK, total_steps=steps
    )
    for _ in range(steps):
        rows = torch.randint(len(begun), (_BATCH,))
        logits = network(inputs[rows]).gather(1, columns[rows])
        optimiser.zero_grad()
        torch.binary_cross_entropy_with_logits(
            logits, targets[rows], weights[rows]
        ).mean().backward()
        optimiser.step()
        schedule.step()

    with torch.no_grad():
        promises = promise(network(torch.tensor(open_choices["inputs"].to_numpy())).numpy())
        best = np.where(open_choices["allowed"].to_numpy(), promises, -np.inf).max(axis=1)
        peaks = open_choices.select("test", best=best).group_by("test").max()["best"].to_numpy()
        last.weight[-1], last.bias[-1] = 0.0, -float(np.median(peaks))
    return to_networks(network)


def idle() -> Networks:
    """Return a network that begins no manoeuvre."""
    biases = np.zeros((1, OUTPUTS), np.float32)
    biases[0, -1] = -100.0
    return Networks((np.zeros((1, INPUTS, OUTPUTS), np.float32),), (biases,))
