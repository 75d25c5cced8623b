"""The step limit and the failures, as every scene's kernel applies them."""

from closecall.envs.core.state import Status
from closecall.envs.jit.arrays import Record, Records
from closecall.envs.jit.kernels import inner

ENDS = [
    ("max_steps", "i8"),
    ("failure_bits", "i8"),
    ("failure_penalty", "f8"),
    ("crash_ends_all", "i8"),
]


@inner
def ended_by_crash(cars: Records, rules: Record) -> bool:
    """Tell whether a crash in one world ends the episodes of those that are not in it."""
    crash = False
    for car in cars:
        crash |= car.status == Status.COLLISION or car.status == Status.WALL
    return crash and rules.crash_ends_all == 1


@inner
def apply_termination(car: Record, step: int, ended: bool, rules: Record) -> float:
    """End the tick of a vehicle that drove in it, and return its penalty for failing, if any."""
    if car.status == Status.DRIVING and ended:
        car.status = Status.ENDED.value
    if car.status == Status.DRIVING and step >= rules.max_steps:
        car.status = Status.TIMEOUT.value
    car.failed = rules.failure_bits >> car.status & 1 == 1
    return float(rules.failure_penalty) if car.failed else 0.0
