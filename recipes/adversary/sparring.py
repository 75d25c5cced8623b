"""Let the adversary drive against a planner, and find out what each of its manoeuvres led to."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from closecall.agents.adversary import Opportunist
from closecall.agents.adversary.driver import CHOICES, INPUTS, Choice
from closecall.agents.learned.network import Networks
from closecall.envs.core.cases import Cases
from closecall.envs.core.state import Status
from closecall.envs.jit.arrays import Keys
from closecall.evaluation.execution.journal import Result
from closecall.evaluation.execution.setup import Setup
from closecall.evaluation.verdicts.counting import TESTS, Crashes

Maker = Callable[[Any, Networks], Opportunist]

# What came of a test. A crash that only a warning avoids is neither paid for nor held against it.
NOTHING, PAID, RAMMED = range(3)
PAYS = ("fault", "safety_driver")
_CREDIT = 6.0  # s before a crash within which a manoeuvre counts as its cause
_SAMPLED = 100  # tests from which the choices that were not made are kept too


def reasons_of(crashes: Crashes) -> list[str | None]:
    """Return why each crash counts, if it does. A reason that pays comes before any other."""
    return crashes.reasons({name: TESTS[name] for name in (*PAYS, *TESTS)})


def spar(setup: Setup, make: Maker, networks: Networks, exploration: float, keys: Keys) -> Result:
    """Drive a test for each key, with `exploration` added to the rate of every manoeuvre.

    Returns:
        `begun`: each manoeuvre's inputs, and the `outcome` and `mode` of what followed. `open`: all
        that it could have chosen in some tests. `tests`: how each ended.
    """
    traffic, choices = make(setup.scene, networks), list[Choice]()
    traffic.exploration = exploration
    simulator = replace(setup.simulator, traffic=traffic)
    assert simulator.planner is not None
    start = simulator.start(Cases.draw(setup.scene, simulator.planner.variants, keys))
    traffic.watch = choices.append
    final = simulator.run(start)
    traffic.watch = None

    egos = final.vehicles[:, 0]
    outcomes, modes = np.full(len(keys), NOTHING), np.full(len(keys), "", object)
    if len(crashed := np.flatnonzero(egos["status"] == Status.COLLISION)):
        crashes = Crashes.record(replace(setup.judge, simulator=simulator), start.take(crashed))
        reasons = reasons_of(crashes)
        outcomes[crashed] = [PAID if why in PAYS else NOTHING if why else RAMMED for why in reasons]
        modes[crashed] = [finding.mode for finding in crashes.findings]

    nothing = Choice(
        keys[:0],
        np.zeros(0, int),
        np.zeros((0, INPUTS), np.float32),
        *np.zeros((2, 0, CHOICES), bool),
    )
    seen = Choice(*map(np.concatenate, zip(nothing, *choices, strict=True)))
    every = start.traffic["key"].ravel()
    order = every.argsort()
    tests = order[every[order].searchsorted(seen.keys)] // start.traffic.shape[1]
    rows, chosen = np.nonzero(seen.begun)
    soon = (final.steps[tests[rows]] - seen.steps[rows]) * setup.scene.dt <= _CREDIT
    kept = tests < _SAMPLED
    return {
        "begun": pl.DataFrame(
            {
                "inputs": seen.inputs[rows],
                "manoeuvre": chosen,
                "outcome": np.where(soon, outcomes[tests[rows]], NOTHING),
                "mode": pl.Series(modes[tests[rows]].tolist(), dtype=pl.String),
            }
        ),
        "open": pl.DataFrame(
            {"inputs": seen.inputs[kept], "allowed": seen.allowed[kept], "test": keys[tests[kept]]}
        ),
        "tests": pl.DataFrame(
            {
                "crashed": egos["status"] == Status.COLLISION,
                "error": egos["status"] == Status.ERROR,
                "outcome": outcomes,
                "mode": modes.tolist(),
            }
        ),
    }
