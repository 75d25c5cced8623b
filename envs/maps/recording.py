"""The road users and the tasks that come with a map, as in a CommonRoad scenario."""

from dataclasses import dataclass
from typing import Literal

from closecall.envs.jit.arrays import Floats

UserKind = Literal["car", "truck", "bus", "motorcycle", "cyclist", "pedestrian", "obstacle"]


@dataclass(frozen=True, eq=False)
class Track:
    """One recorded road user or obstacle: a rectangle, and where its centre was.

    Attributes:
        id: Its id in the source.
        kind: What it is. `obstacle` is anything that is no road user, such as road works.
        length: Metres along its heading.
        width: Metres across.
        times: T seconds from the scenario's start, rising. It exists from the first to the last.
        positions: T×2, its centre at those times.
        headings: T radians, anticlockwise from the x axis.
        speeds: T speeds along its heading, in m/s.
        static: Whether it stands for the whole scenario, as a parked vehicle does. T is then 1.
    """

    id: str
    kind: UserKind
    length: float
    width: float
    times: Floats
    positions: Floats
    headings: Floats
    speeds: Floats
    static: bool = False


@dataclass(frozen=True, eq=False)
class Goal:
    """One way to finish a planning problem. A goal may name only a time, and no place.

    Attributes:
        lanes: Indices of the lanes that the goal names, or else of those under its areas.
        areas: Polygons, each K×2, any of which the ego's centre is to reach.
        times: The earliest and the latest time of arrival in seconds, if the source gives them.
    """

    lanes: tuple[int, ...] = ()
    areas: tuple[Floats, ...] = ()
    times: tuple[float, float] | None = None


@dataclass(frozen=True, eq=False)
class PlanningProblem:
    """Where the ego's centre starts, in SI units, and its `goals`, any one of which will do."""

    id: str
    time: float
    x: float
    y: float
    heading: float
    speed: float
    goals: tuple[Goal, ...]


@dataclass(frozen=True, eq=False)
class Recording:
    """A scenario's `tracks` and planning `problems`, with the seconds between its states, `dt`."""

    dt: float
    tracks: tuple[Track, ...] = ()
    problems: tuple[PlanningProblem, ...] = ()
