"""What a planner may return on any scene, in place of an action."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from closecall.envs.core.actions import check_numbers
from closecall.envs.errors import InputError

MOST_WAYPOINTS = 10_000
_LARGEST = 1e9  # s or m: squares of anything less are still finite and of some precision


@dataclass(frozen=True, slots=True)
class Control:
    """What the ego should do until the planner is next asked. A batched planner gives columns.

    Attributes:
        acceleration: In m/s², within the scene's limits. Braking stops the ego, and never reverses.
        steering: The front wheels' angle in radians, positive to the left. An ego that cannot
            steer keeps to its path.
    """

    acceleration: Any
    steering: Any = 0.0


@dataclass(frozen=True, slots=True, eq=False)
class Waypoints:
    """A trajectory, which a built-in tracker follows.

    Attributes:
        times: N seconds from now, in rising order.
        points: N×2, where the ego's centre should be then, in the map's frame. A batched planner
            gives rows×N×2, with times for all the rows or for each.
    """

    times: ArrayLike
    points: ArrayLike

    def packed(self) -> bytes:
        """Check them, and return them as `Tracker` takes them: rows of time, x and y."""
        try:
            count = len(self.times)  # type: ignore[arg-type]
        except TypeError:
            count = 0
        if not 0 < count <= MOST_WAYPOINTS:
            raise InputError(
                f"Waypoints need 1 to {MOST_WAYPOINTS:,} times, got {self.times!r:.60}: "
                "for no plan, return None"
            )
        rows = np.empty((count, 3))
        rows[:, 0] = times = check_numbers(self.times, (count,), "the times of Waypoints")
        rows[:, 1:] = check_numbers(self.points, (count, 2), "the points of Waypoints")
        if times[0] < 0 or times[-1] <= 0 or np.count_nonzero(times[1:] <= times[:-1]):
            raise InputError(
                f"the times of Waypoints must be seconds from now, and rise, got {times}"
            )
        if abs(rows).max() > _LARGEST:
            raise InputError(f"Waypoints must lie within {_LARGEST:g} m and s")
        return rows.tobytes()
