"""What a scene gives to be drawn."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from closecall.envs.jit.arrays import Floats


class Light(NamedTuple):
    """The line at a traffic light, and the light's cycle as in `maps.Signal`."""

    line: Floats
    phases: tuple[tuple[str, float], ...]
    offset: float

    def colour_at(self, time: float) -> str:
        """Return what it shows at a time on the signals' clock."""
        ends = np.cumsum([seconds for _, seconds in self.phases])
        phase = int(ends[:-1].searchsorted((time - self.offset) % ends[-1], "right"))
        return self.phases[phase][0]


@dataclass(frozen=True)
class Map:
    """What there is to draw, as polylines of (x, y) in metres."""

    roads: tuple[Floats, ...]  # closed outlines
    walls: tuple[Floats, ...]
    markings: tuple[Floats, ...]  # dashed
    routes: tuple[Floats, ...]  # one a vehicle
    goal: Floats  # the outline of the ego's goal
    view: tuple[float, float] | None = None  # metres shown around the ego; None shows it all
    sidewalks: tuple[Floats, ...] = ()  # closed outlines
    solid_lines: tuple[Floats, ...] = ()
    crossings: tuple[Floats, ...] = ()  # the outline of each stripe
    stop_lines: tuple[Floats, ...] = ()  # at signs
    lights: tuple[Light, ...] = ()

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        """The lower left and the upper right corner of the roads."""
        points = np.concatenate([*self.roads, *self.walls])
        return points.min(axis=0), points.max(axis=0)
