"""The options of every run, which are also flags of the command line. They import nothing heavy."""

from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, Self

from closecall.envs.errors import InputError, check_choice, check_integer, check_number, check_seed

_SENSORS = ("sensor_range", "occlusion", "noise", "speed_noise", "dropout", "latency")


@dataclass(frozen=True, kw_only=True)
class Options:
    """How a run is made.

    Attributes:
        seed: The random seed. The same seed gives the same result.
        out: A directory that is new or empty. By default, the next free one under `runs`.
        resume: Go on with the run in that directory, or with the latest unfinished one.
        rewind: Seconds before a crash from which to look for an escape.
        trials: How many values of the planner's parameters to try on each failure. 0 skips that.
        hindsight: Rounds of the search for an escape that knows what the others will do. 0 skips
            it, and with it the search for the last moment at which an escape was possible.
        fix_trials: How many values of the planner's parameters to try as one fix for all the
            failures. 0 skips that.
        timeout: Seconds that your planner may take over one action. At 0 it runs in this process,
            where a debugger can reach it.
        ray: The address of a Ray cluster that shares the work.
        sensor_range: Metres beyond which the planner sees nobody.
        occlusion: Hide from the planner the road users that are behind other vehicles.
        noise: The standard deviation of the error in others' positions, in metres on each axis.
        speed_noise: The standard deviation of the error in others' speeds, in m/s.
        dropout: The chance that a road user is not detected, on each tick.
        latency: Seconds by which detections arrive late.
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
    sensor_range: float | None = None
    occlusion: bool = False
    noise: float = 0.0
    speed_noise: float = 0.0
    dropout: float = 0.0
    latency: float = 0.0

    def __post_init__(self) -> None:
        checked = {
            "seed": check_seed(self.seed),
            "rewind": check_number("rewind", self.rewind, 0.001, 3600),
            "trials": check_integer("trials", self.trials, 0, 100_000),
            "hindsight": check_integer("hindsight", self.hindsight, 0, 10_000),
            "fix_trials": check_integer("fix_trials", self.fix_trials, 0, 10_000),
            "timeout": check_number("timeout", self.timeout, 0, 86_400),
            "noise": check_number("noise", self.noise, 0, 100),
            "speed_noise": check_number("speed_noise", self.speed_noise, 0, 100),
            "dropout": check_number("dropout", self.dropout, 0, 1),
            "latency": check_number("latency", self.latency, 0, 10),
        }
        if self.sensor_range is not None:
            checked["sensor_range"] = check_number("sensor_range", self.sensor_range, 0.001, 1e6)
        if not isinstance(self.occlusion, bool):
            raise InputError(f"occlusion must be true or false, got {self.occlusion!r:.60}")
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
        """Return those that decide the result, but for the sensors'."""
        return {k: v for k, v in vars(self).items() if k not in ("out", "resume", "ray", *_SENSORS)}

    def sensors(self) -> dict[str, Any]:
        """Return those of the planner's sensors."""
        return {name: getattr(self, name) for name in _SENSORS}
