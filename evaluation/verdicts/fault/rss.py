"""The safe distances of Responsibility-Sensitive Safety (Shalev-Shwartz, Shammah and Shashua).

They are between the bodies' edges, and work on arrays. The default constants are those that
Intel's ad-rss-lib suggests.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from closecall.envs.core.scene import Scene


@dataclass(frozen=True)
class Rss:
    """What vehicles may do, and owe each other, in SI units."""

    response: float = 1.0  # the time before a duty begins
    acceleration: float = 3.5  # the most, meanwhile
    least_braking: float = 4.0  # that is owed
    hardest_braking: float = 8.0  # that must be expected of another
    own_lane_braking: float = 3.0  # owed to oncoming traffic by one who is in its own lane
    side_acceleration: float = 0.2
    side_braking: float = 0.8
    side_margin: float = 0.1

    @classmethod
    def of(cls, scene: Scene) -> Self:
        """Return the constants, scaled down to what the scene's vehicles can do."""
        share = min(1.0, -scene.min_acceleration / cls.hardest_braking)
        return cls(
            acceleration=min(cls.acceleration, scene.max_acceleration),
            least_braking=share * cls.least_braking,
            hardest_braking=share * cls.hardest_braking,
            own_lane_braking=share * cls.own_lane_braking,
        )

    def stopping(self, speed: Any, braking: float, response: Any = None) -> Any:
        """Return how far a vehicle gets that speeds up through its response time, then brakes."""
        time = self.response if response is None else response
        top = speed + self.acceleration * time
        return (speed + top) / 2 * time + top**2 / (2 * braking)

    def following(self, follower: Any, leader: Any, response: Any = None) -> Any:
        """Return the safe distance at two speeds in the same direction."""
        needed = self.stopping(follower, self.least_braking, response)
        return np.maximum(needed - leader**2 / (2 * self.hardest_braking), 0.0)

    def oncoming(self, own_lane: Any, intruder: Any, responses: Any = (None, None)) -> Any:
        """Return the safe distance at the speeds of one in its lane, and one who comes at it."""
        own = self.stopping(own_lane, self.own_lane_braking, responses[0])
        return own + self.stopping(intruder, self.least_braking, responses[1])

    def beside(self, one: Any, other: Any, responses: Any = (None, None)) -> Any:
        """Return the safe distance across the road, given each one's speed toward the other."""
        total = self.side_margin
        for speed, response in zip((one, other), responses, strict=True):
            time = self.response if response is None else response
            top = speed + self.side_acceleration * time
            total += (speed + top) / 2 * time + np.maximum(top, 0.0) ** 2 / (2 * self.side_braking)
        return np.maximum(total, 0.0)
