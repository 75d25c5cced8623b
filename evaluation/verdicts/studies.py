"""Optuna studies that repeat exactly and keep quiet."""

import contextlib
from collections.abc import Iterator, Mapping

import optuna

from closecall.envs.core.driver import Parameter


def new_study(key: int, random_trials: int) -> optuna.Study:
    """Return a study that lowers its value: at random first, and then by TPE."""
    sampler = optuna.samplers.TPESampler(seed=key % 2**32, n_startup_trials=random_trials)
    return optuna.create_study(sampler=sampler)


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
