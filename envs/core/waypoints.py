"""The contract of a scene whose other vehicles follow waypoints, which is what a tree searches."""

from abc import abstractmethod
from typing import ClassVar

from closecall.envs.core.scene import Scene
from closecall.envs.jit.arrays import Floats, Records


class WaypointScene(Scene):
    """Vehicles 1 to `steered` each follow a script of `legs` waypoints: (x, y, heading, speed).

    Each waypoint is the target for `leg_steps` ticks. The scripts are part of the start.
    """

    steered: ClassVar[int]
    legs: ClassVar[int]
    leg_steps: int

    @property
    @abstractmethod
    def waypoint_space(self) -> Floats:
        """The low and the high corner of the space in which waypoints are sampled, (2, 4)."""

    @abstractmethod
    def scripts(self, starts: Floats) -> Floats:
        """Return a view of the starts' scripts, (worlds, steered, legs, 4), in the unit cube."""

    @abstractmethod
    def write_scripts(self, vehicles: Records, starts: Floats) -> None:
        """Give the steered vehicles the scripts of these starts."""
