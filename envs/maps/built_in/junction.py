"""A crossroads: a main road of four lanes with cycle lanes, and a side road with parking."""

import math

from closecall.envs.maps.built_in.sketch import ARMS, Sketch, curve, turned
from closecall.envs.maps.road_map import RoadMap, Signal, StopLine

_LANE, _CYCLE, _PARKING, _SIDEWALK, _CROSSING = 3.5, 1.8, 2.4, 2.6, 3.5  # m wide
_MOUTHS = (13.0, 15.0)  # m from the middle to where an arm begins: a main arm, and a side arm
_KERBS = (2 * _LANE + _CYCLE, _LANE)  # m from an arm's centre line to its kerbs, at its crossing
_TO_CROSSING, _TO_LINE, _TO_PARKING = 2.5, 5.5, 16.0  # m from an arm's mouth
_GREENS, _YELLOW, _ALL_RED, _WALK = (18.0, 12.0), 3.0, 3.0, 7.0  # s


def junction(signals: bool = False, arm: float = 150.0) -> RoadMap:
    """Return the junction, with arms of some metres. Without `signals`, the side road gives way."""
    sketch = Sketch()
    for number in range(4):
        _add_arm(sketch, number, arm)
        _add_walkways(sketch, number, arm)
    for number in range(4):
        _add_turns(sketch, number)
    lines = []
    for number, name in enumerate(ARMS):
        side = number % 2
        for part in ("in",) if side else ("in left", "in", "cycle in"):
            lane = sketch.index[f"{name} {part}"]
            if signals:
                lines.append(StopLine(lane, arm - _TO_LINE, "signal", side))
            elif side:
                lines.append(StopLine(lane, arm - _TO_LINE, "yield"))
        if signals:  # pedestrians go with the traffic beside them
            lines.append(StopLine(sketch.index[f"{name} crossing"], 0.0, "signal", 3 - side))
    return RoadMap(tuple(sketch.lanes), tuple(lines), _cycle() if signals else (), name="junction")


def _add_arm(sketch: Sketch, number: int, arm: float) -> None:
    name, side = ARMS[number], number % 2
    mouth = _MOUTHS[side]

    def both_ways(label: str, y: float, width: float, start: float = mouth, **more: str) -> None:
        fields = {"priority": -1 if side else 1, **more}
        way_in, way_out = [(mouth + arm, y), (start, y)], [(start, -y), (mouth + arm, -y)]
        sketch.add(f"{name} {label.format('in')}", turned(way_in, number), width, **fields)
        sketch.add(f"{name} {label.format('out')}", turned(way_out, number), width, **fields)

    if side:
        both_ways("{}", _LANE / 2, _LANE)
        both_ways("parking {}", _LANE + _PARKING / 2, _PARKING, mouth + _TO_PARKING, kind="parking")
        sketch.oppose(f"{name} in", f"{name} out")
        return
    both_ways("{} left", _LANE / 2, _LANE)
    both_ways("{}", 1.5 * _LANE, _LANE)
    both_ways("cycle {}", 2 * _LANE + _CYCLE / 2, _CYCLE, kind="cycle")
    sketch.oppose(f"{name} in left", f"{name} out left")
    for way in ("in", "out"):
        sketch.side_by_side(f"{name} {way} left", f"{name} {way}")
        sketch.side_by_side(f"{name} {way}", f"{name} cycle {way}", may_change=False)


def _add_walkways(sketch: Sketch, number: int, arm: float) -> None:
    name, side = ARMS[number], number % 2
    x, kerb = _MOUTHS[side] + _TO_CROSSING, _KERBS[side]
    across = turned([(x, -kerb), (x, kerb)], number)
    sketch.add(f"{name} crossing", across, _CROSSING, kind="crossing")
    near, far = kerb + _SIDEWALK / 2, kerb + _SIDEWALK / 2 + side * _PARKING
    for label, sign in (("in", 1), ("out", -1)):
        bend = curve((x, sign * near), 0.0, (_MOUTHS[side] + _TO_PARKING - 2, sign * far), 0.0)
        line = turned([*bend, (_MOUTHS[side] + arm, sign * far)], number)
        sketch.add(f"{name} sidewalk {label}", line, _SIDEWALK, kind="sidewalk")
    end = _KERBS[1 - side] + _SIDEWALK / 2, _MOUTHS[1 - side] + _TO_CROSSING
    corner = turned(curve((x, near), math.pi, end, math.pi / 2), number)
    sketch.add(f"{name} corner", corner, _SIDEWALK, kind="sidewalk")


def _add_turns(sketch: Sketch, number: int) -> None:
    here, right, ahead, left = (ARMS[(number + quarters) % 4] for quarters in range(4))
    turns = [("in", f"{ahead} out"), ("in", f"{right} out")]
    if number % 2:
        turns.append(("in", f"{left} out left"))
    else:
        turns += [("in left", f"{ahead} out left"), ("in left", f"{left} out")]
        sketch.join(f"{here} cycle in", f"{ahead} cycle out", _CYCLE, kind="cycle", priority=1)
    for start, end in turns:
        sketch.join(f"{here} {start}", end, _LANE, priority=-1 if number % 2 else 1)


def _cycle() -> tuple[Signal, ...]:
    """Return the lights of the main road and the side road, and of the crossings beside each."""
    period = sum(_GREENS) + 2 * (_YELLOW + _ALL_RED)
    starts, names = (0.0, _GREENS[0] + _YELLOW + _ALL_RED), ("main road", "side road")
    lights = [
        Signal((("green", green), ("yellow", _YELLOW), ("red", period - green - _YELLOW)), at, name)
        for green, at, name in zip(_GREENS, starts, names, strict=True)
    ]
    walks = [
        Signal((("green", _WALK), ("red", period - _WALK)), at, f"beside the {name}")
        for at, name in zip(starts, names, strict=True)
    ]
    return (*lights, *walks)
