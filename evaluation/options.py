"""The options of every run, which are also flags of the command line. They import nothing heavy."""

from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, Self

from closecall.envs.errors import InputError, check_choice, check_integer, check_number, check_seed


@dataclass(frozen=True, kw_only=True)
class Options:
    """How a run is made.

    Attributes:
        seed: The root of all random numbers.
        out: A directory that is new or empty. By default, the next free one under `runs`.
        resume: Go on with the run in that directory, or with the latest unfinished one.
        rewind: Seconds to go back from a failure.
        trials: The most parameter sets to try on a failure.
        hindsight: Rounds of the search over action sequences. 0 skips it, and the last moments.
        fix_trials: Parameter sets to try for the whole run's fix. 0 skips it.
        timeout: Seconds that your planner may take over one action. At 0 it runs in this process,
            where a debugger can reach it.
        ray: The address of a Ray cluster that shares the work.
    """

    seed: int = 0
    out: Path | None = None
    resume: bool = False
    rewind: float = 2.0
    trials: int = 100
    hindsight: int = 12
    fix_trials: int = 40
    timeout: float = 10.0
    ray: str | None = None

    def __post_init__(self) -> None:
        checked = {
            "seed": check_seed(self.seed),
            "rewind": check_number("rewind", self.rewind, 0.001, 3600),
            "trials": check_integer("trials", self.trials, 0, 100_000),
            "hindsight": check_integer("hindsight", self.hindsight, 0, 10_000),
            "fix_trials": check_integer("fix_trials", self.fix_trials, 0, 10_000),
            "timeout": check_number("timeout", self.timeout, 0, 86_400),
        }
        if not isinstance(self.out, str | Path | None):
            raise InputError(f"out must be a path, got {self.out!r:.60}")
        for name, value in (
            checked | {"out": None if self.out is None else Path(self.out)}
        ).items():
            object.__setattr__(self, name, value)

    @classmethod
    def of(cls, given: dict[str, Any]) -> Self:
        """Build the options from keyword arguments, and name any that there is not."""
        for name in given:
            check_choice("option", name, [item.name for item in fields(cls)])
        return cls(**given)

    def settings(self) -> dict[str, Any]:
        """Return those that decide the result."""
        return {k: v for k, v in vars(self).items() if k not in ("out", "resume", "ray")}
