"""Optuna studies that repeat exactly and keep quiet."""

import contextlib
from collections.abc import Iterator, Mapping

import numpy as np
import optuna

from closecall.envs.core.driver import Parameter

_FAMILY = 5
_SCATTER = 0.15  # of each parameter's range


def new_study(key: int, random_trials: int) -> optuna.Study:
    """Return a study that lowers its value: at random first, and then by TPE."""
    sampler = optuna.samplers.TPESampler(seed=key % 2**32, n_startup_trials=random_trials)
    return optuna.create_study(sampler=sampler)


def ask_batch(
    study: optuna.Study,
    parameters: Mapping[str, Parameter],
    count: int,
    random: np.random.Generator,
) -> list[optuna.Trial]:
    """Return trials: one in `_FAMILY` from the study's sampler, and the rest scattered near those.

    A suggestion by TPE costs as much as simulating dozens of trials.
    """
    space = space_of(parameters)
    trials = [study.ask(space) for _ in range(0, count, _FAMILY)]
    for number in range(count - len(trials)):
        near, theta = trials[number // (_FAMILY - 1)].params, {}
        for name, (low, high, log) in parameters.items():
            step = _SCATTER * random.standard_normal()
            moved = near[name] * (high / low) ** step if log else near[name] + (high - low) * step
            theta[name] = min(max(moved, low), high)
        study.enqueue_trial(theta)
        trials.append(study.ask(space))
    return trials


def space_of(
    parameters: Mapping[str, Parameter],
) -> dict[str, optuna.distributions.BaseDistribution]:
    """Return a parameter space as `study.ask` takes it."""
    return {
        name: optuna.distributions.FloatDistribution(low, high, log=log)
        for name, (low, high, log) in parameters.items()
    }


@contextlib.contextmanager
def quiet_optuna() -> Iterator[None]:
    level = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    try:
        yield
    finally:
        optuna.logging.set_verbosity(level)
