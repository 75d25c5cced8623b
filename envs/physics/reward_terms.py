"""What scenes share to split a reward into its terms, for an environment's `info`.

The split is a kernel of its own, run after the step, so that a campaign does not pay for it.
"""

from collections.abc import Callable
from typing import NamedTuple

from closecall.envs.core.state import Status
from closecall.envs.jit.arrays import Floats, Ints, Record, Records
from closecall.envs.jit.kernels import inner

INFO = [
    ("status_code", "i8"),
    ("failed", "?"),
    ("is_success", "?"),
    ("cost", "f8"),
    ("speed", "f8"),
    ("reward_failure", "f8"),
]
DROVE, MEMORY = 0, 4  # in what is kept of a vehicle from tick to tick; the rest is the scene's


class RewardTerms(NamedTuple):
    """A scene's `reward_terms`.

    Attributes:
        names: Its own terms, beside `failure`. Each is a field `reward_NAME` of an info.
        split: The kernel `(worlds, vehicles, rewards, rules, has_goal, memory, infos)`. In some
            worlds, it fills in the infos of as many seats as they have. `rules` is the scene's.
            With no rows of `rewards`, those worlds have just begun and all terms are 0.
    """

    names: tuple[str, ...]
    split: Callable[[Ints, Records, Floats, Records, bool, Floats, Records], None]


@inner
def begin_info(
    info: Record, car: Record, stepped: bool, rules: Record, has_goal: bool, memory: Floats
) -> bool:
    """Fill in what every scene has, and tell whether the vehicle drove in this tick."""
    drove = stepped and memory[DROVE] == 1.0
    memory[DROVE] = car.status == Status.DRIVING
    lasted = car.status == Status.TIMEOUT or car.status == Status.ENDED
    crashed = car.status == Status.COLLISION or car.status == Status.WALL
    info.status_code, info.failed, info.speed = car.status, car.failed, car.speed
    info.is_success = not car.failed and (car.status == Status.GOAL or (lasted and not has_goal))
    info.cost = drove and (crashed or car.status == Status.FAILED)
    info.reward_failure = -rules.failure_penalty if drove and car.failed else 0.0
    return bool(drove)


@inner
def arrived(car: Record) -> bool:
    """Tell whether a vehicle is at its goal, even if `fail_if` marked it in the same tick."""
    return bool(car.status == Status.GOAL or (car.status == Status.FAILED and not car.present))
