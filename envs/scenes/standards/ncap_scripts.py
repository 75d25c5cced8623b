"""Euro NCAP's collision tests. Each target is timed to be hit by an ego that holds its speed.

The numbers are those of Vector Informatik's OSC-NCAP-scenarios.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from closecall.envs.scenes.scripted import Actor
from closecall.envs.scenes.standards.ncap_grid import EGO_WIDTH
from closecall.envs.scenes.standards.proving_ground import ARM, LANE, MOUTH, turn

NEAR, FAR = 1, -1  # the direction, along y, of one who comes from the ego's right, or from its left
APPROACH = 6.0  # s for which the ego drives before the impact, at the least
CROSSING = 15.0  # m from the middle of the junction to a crossing, where each turn is all but done
_START = 100.0  # x of the ego's centre in a test on the straight
_PEDALLING = 2.48  # m/s², which takes a cyclist to 15 km/h in 3.5 m, and to 20 km/h in 6.2 m


class Body(NamedTuple):
    """A road user's size, and how far ahead of its centre lies the point that is to be struck."""

    kind: str
    length: float
    width: float
    struck: float = 0.0

    def actor(self, **more: Any) -> Actor:
        return Actor(self.kind, length=self.length, width=self.width, **more)

    def at(self, x: float, y: float, dx: float = 1.0, dy: float = 0.0, **more: Any) -> Actor:
        """Return one that starts at a place and goes straight on in a direction."""
        return self.actor(path=[(x, y), (x + dx, y + dy)], **more)


EGO, TARGET = Body("car", 4.358, EGO_WIDTH), Body("car", 4.023, 1.712, 4.023 / 4)
SMALL, LARGE = Body("parked", 4.316, 1.79), Body("parked", 4.418, 1.82)
ADULT, CHILD = Body("pedestrian", 0.6, 0.5, -0.06), Body("pedestrian", 0.711, 0.298, -0.04)
BICYCLE = Body("cyclist", 1.89, 0.5, 0.62 + 0.35 - 1.89 / 2)  # its crank, with wheels of 0.7 m


class Case(NamedTuple):
    """A test's parameters in SI units. `left` is the impact's place, from the ego's centre line."""

    ego: float
    target: float
    pedestrian: float
    cyclist: float
    left: float
    gap: float
    braking: float


def _ego(case: Case, lane: str = "east out", s: float = _START - MOUTH, **more: Any) -> Actor:
    return EGO.actor(lane=lane, s=s, speed=case.ego, speed_limit=case.ego, **more)


def _front(case: Case, time: float) -> float:
    """Return where the ego's front is at a time, on the straight."""
    return _START + EGO.length / 2 + case.ego * time


def _setting_off(body: Body, case: Case, run_up: float) -> tuple[float, float]:
    """Return the speed of a pedestrian or a cyclist, and the acceleration that gets it there."""
    if body.kind == "cyclist":
        return case.cyclist, _PEDALLING
    return case.pedestrian, case.pedestrian**2 / (2 * run_up)


def _seconds(distance: float, speed: float, rate: float) -> float:
    """Return the time that it takes to cover a distance from a standstill."""
    return distance / speed + speed / (2 * rate)


def _row(bodies: list[Body], x: float, y: float, dx: int, dy: int, gap: float) -> list[Actor]:
    """Return cars that are parked in a row, which begins at a place and runs in a direction."""
    cars, along = [], 0.0
    for body in bodies:
        middle, along = along + body.length / 2, along + body.length + gap
        cars.append(body.at(x + dx * middle, y + dy * middle, -dx, -dy))
    return cars


def car_ahead(case: Case) -> list[Actor]:
    """CCRs and CCRm: a car stands or drives 5 s of the ego's travel ahead."""
    return [_ego(case), TARGET.at(_START + 5 * case.ego, case.left, speed=case.target)]


def car_braking(case: Case) -> list[Actor]:
    """CCRb: the car ahead brakes after 3 s, down to 2 km/h."""
    car = TARGET.at(_front(case, 0) + case.gap + TARGET.length / 2, case.left, speed=case.target)
    return [_ego(case), car.change_speed(min(2 / 3.6, case.target), case.braking, at=3.0)]


def head_on(case: Case, changes_lane: bool) -> list[Actor]:
    """CCFhos and CCFhol: a car comes head-on from 8 s away, or changes lanes to do so."""
    x = _front(case, 8.0) + 8.0 * case.target + TARGET.length / 2
    car = TARGET.at(x, LANE if changes_lane else case.left, -1.0, speed=case.target)
    return [_ego(case), car.shift(LANE - case.left, 1.5, 1.5, at=3.0) if changes_lane else car]


def car_crossing(case: Case, side: int) -> list[Actor]:
    """CCCscp: a car crosses at the junction, from behind three parked cars."""
    x, y = side * LANE / 2, side * (case.left - TARGET.struck - case.target * APPROACH)
    before = case.ego * APPROACH + EGO.length / 2 + TARGET.width / 2
    ego = _ego(case, "west in", ARM + MOUTH + x - before, to="east out")
    short, beside = (24.0, -2.91) if side == NEAR else (21.0, 6.41)
    hidden = max(case.ego, case.target) < 60.001 / 3.6
    parked = _row([LARGE, SMALL, SMALL], x - short, beside, -1, 0, 1.0) if hidden else []
    return [ego, TARGET.at(x, y, 0.0, side, speed=case.target), *parked]


def _turning(
    case: Case, side: int, y: float, left: float, least: float
) -> tuple[Actor, float, float]:
    """Return an ego that turns, and the time and the x at which a point of its front is at `y`."""
    nearest = min(max(5 * round(case.ego * 3.6 / 5), 10), 20)
    lane = f"left at {nearest}" if side > 0 else "right"
    s, x = turn(lane).meeting(y, EGO.length / 2, left)
    time = max(least, (s - turn(lane).straight + 2.0) / case.ego)  # it starts on the straight
    ego = _ego(case, "west in", max(ARM + s - case.ego * time, 0.0), to=lane)
    return ego, (ARM + s - ego.s) / case.ego, x


def turn_across_car(case: Case) -> list[Actor]:
    """CCFtap: the ego turns left, and its front meets the near corner of an oncoming car."""
    ego, time, x = _turning(case, 1, LANE - TARGET.width / 2, case.left, APPROACH)
    start = x + TARGET.length / 2 + case.target * time
    return [ego, TARGET.at(start, LANE, -1.0, speed=case.target)]


def turn_across_pedestrian(case: Case, side: int, direction: int) -> list[Actor]:
    """CPTA: an adult crosses the road that the ego turns into, going east or west."""
    y, (speed, rate) = LANE / 2 + side * CROSSING, _setting_off(ADULT, case, 1.0)
    walk, flank = _seconds(6.0, speed, rate), y - side * ADULT.width / 2
    ego, time, x = _turning(case, side, flank, -side * direction * case.left, max(APPROACH, walk))
    adult = ADULT.at(x - direction * (6.0 + ADULT.struck), y, direction)
    return [ego, adult.change_speed(speed, rate, at=max(time - walk, 0.0))]


def _crossing(
    case: Case, body: Body, side: int, away: float, run_up: float
) -> tuple[list[Actor], float]:
    """Return the ego and one who crosses from some metres away, and the x of that one's way."""
    speed, rate = _setting_off(body, case, run_up)
    way = _seconds(away + case.left - body.struck, speed, rate)
    time = max(APPROACH, way)
    x = _front(case, time) + body.width / 2
    crosser = body.at(x, -side * away, 0.0, side).change_speed(speed, rate, at=time - way)
    return [_ego(case), crosser], x


def adult_crossing(case: Case, side: int, away: float, run_up: float) -> list[Actor]:
    """CPNA and CPFA: an adult crosses."""
    return _crossing(case, ADULT, side, away, run_up)[0]


def hidden_child(case: Case) -> list[Actor]:
    """CPNCO: a child runs out from behind two parked cars."""
    actors, x = _crossing(case, CHILD, NEAR, 4.0, 1.0)
    return actors + _row([SMALL, LARGE], x - CHILD.width / 2 - 1.0, -2.8175, -1, 0, 1.0)


def cyclist_crossing(case: Case, side: int, steady: float, first: float, gap: float) -> list[Actor]:
    """CBNA, CBNAO and CBFA: a cyclist crosses, from behind two cars parked along its way."""
    away = steady + case.cyclist**2 / (2 * _PEDALLING)
    actors, x = _crossing(case, BICYCLE, side, away, 0.0)
    row = x - BICYCLE.width / 2 - gap - LARGE.width / 2
    return actors + _row([LARGE, SMALL], row, -side * first, 0, -side, 0.2)


def going_ahead(case: Case, body: Body, steady: float) -> list[Actor]:
    """CPLA and CBLA: an adult or a cyclist sets off along the ego's way."""
    speed, rate = _setting_off(body, case, 1.0)
    way = steady + speed**2 / (2 * rate)
    time = max(APPROACH, seconds := _seconds(way, speed, rate))
    x = max(_front(case, time) - way, _front(case, 0) + 2.0) + body.length / 2
    return [_ego(case), body.at(x, case.left).change_speed(speed, rate, at=time - seconds)]


SCRIPTS: dict[str, Callable[[Case], list[Actor]]] = {
    "CCRs": car_ahead,
    "CCRm": car_ahead,
    "CCRb": car_braking,
    "CCFtap": turn_across_car,
    "CCCscp-near": partial(car_crossing, side=NEAR),
    "CCCscp-far": partial(car_crossing, side=FAR),
    "CCFhos": partial(head_on, changes_lane=False),
    "CCFhol": partial(head_on, changes_lane=True),
    "CPNA": partial(adult_crossing, side=NEAR, away=4.0, run_up=1.0),
    "CPFA": partial(adult_crossing, side=FAR, away=6.0, run_up=1.5),
    "CPNCO": hidden_child,
    "CPLA": partial(going_ahead, body=ADULT, steady=10.0),
    "CPTAfs": partial(turn_across_pedestrian, side=1, direction=1),
    "CPTAfo": partial(turn_across_pedestrian, side=1, direction=-1),
    "CPTAns": partial(turn_across_pedestrian, side=-1, direction=1),
    "CPTAno": partial(turn_across_pedestrian, side=-1, direction=-1),
    "CBNA": partial(cyclist_crossing, side=NEAR, steady=17.0, first=17.0, gap=1.0),
    "CBNAO": partial(cyclist_crossing, side=NEAR, steady=4.5, first=3.55, gap=4.8),
    "CBFA": partial(cyclist_crossing, side=FAR, steady=22.0, first=22.0, gap=1.0),
    "CBLA": partial(going_ahead, body=BICYCLE, steady=28.0),
}
