"""Kernels that draw a smooth curve through waypoints: a path by distance, and distance by time.

Both are cubic Hermite splines, so a bend or a steady acceleration comes out right even from
waypoints that are a second apart. Beyond its ends a curve goes straight on, at a steady speed.
"""

import math

import numpy as np

from closecall.envs.jit.arrays import Floats, Record, Records
from closecall.envs.jit.kernels import inner
from closecall.envs.physics.geometry import clip

# `s` is the distance along the chords. `dx`, `dy` and `speed` are the slopes of x and y by s, and
# of s by time. `cos` and `sin` are of the chord that leads to the knot.
KNOT = np.dtype([(n, "f8") for n in ("time", "x", "y", "s", "dx", "dy", "speed", "cos", "sin")])
_STILL = 1e-3  # m between waypoints, below which their direction is noise


@inner
def lay(waypoints: Floats, car: Record, knots: Records) -> float:
    """Make a knot of each row of time, x and y. Return the metres by which they turn back.

    The curve never does: it waits until the waypoints go forward again.
    """
    first, back = knots[0], 0.0
    first.time, first.x, first.y = waypoints[0, 0], waypoints[0, 1], waypoints[0, 2]
    first.s, first.cos, first.sin = 0.0, car.cos, car.sin
    for n in range(1, len(knots)):
        last, knot = knots[n - 1], knots[n]
        dx, dy = waypoints[n, 1] - last.x, waypoints[n, 2] - last.y
        length = math.hypot(dx, dy)
        knot.time, knot.cos, knot.sin = waypoints[n, 0], last.cos, last.sin
        if length < _STILL or dx * last.cos + dy * last.sin <= 0.0:
            back, dx, dy, length = max(back, length), 0.0, 0.0, 0.0
        else:
            knot.cos, knot.sin = dx / length, dy / length
        knot.x, knot.y, knot.s = last.x + dx, last.y + dy, last.s + length
    _find_slopes(knots)
    return back


@inner
def _mean_speed(a: Record, b: Record) -> float:
    return float((b.s - a.s) / (b.time - a.time))


@inner
def _find_slopes(knots: Records) -> None:
    """Give each knot the slopes of the parabola through it and its neighbours."""
    for n in range(1, len(knots) - 1):
        last, knot, then = knots[n - 1], knots[n], knots[n + 1]
        share = (knot.s - last.s) / max(then.s - last.s, _STILL)
        knot.dx = knot.cos + share * (then.cos - knot.cos)
        knot.dy = knot.sin + share * (then.sin - knot.sin)
        before, after = _mean_speed(last, knot), _mean_speed(knot, then)
        speed = before + (knot.time - last.time) / (then.time - last.time) * (after - before)
        knot.speed = min(speed, 3 * before, 3 * after)  # or it would overshoot a halt
    end = len(knots) - 1
    for outer, near, chord in ((0, 1, 1), (end, end - 1, end)):
        knot, cos, sin = knots[outer], knots[chord].cos, knots[chord].sin
        mean = _mean_speed(knots[chord - 1], knots[chord])
        knot.dx, knot.dy, knot.speed = cos, sin, mean
        if end > 1:
            knot.dx, knot.dy = 2 * cos - knots[near].dx, 2 * sin - knots[near].dy
            knot.speed = clip(2 * mean - knots[near].speed, 0.0, 3 * mean)


@inner
def _hermite(
    at: float, span: float, a: float, a_slope: float, b: float, b_slope: float
) -> tuple[float, float]:
    """Return the value and the slope, `at` into a span, of the cubic with these at its ends."""
    if at <= 0.0:
        return a + at * a_slope, a_slope
    if at >= span:
        return b + (at - span) * b_slope, b_slope
    u, mean = at / span, (b - a) / span
    square, cube = 3 * mean - 2 * a_slope - b_slope, a_slope + b_slope - 2 * mean
    return a + at * (a_slope + u * (square + u * cube)), a_slope + u * (2 * square + 3 * u * cube)


@inner
def progress_at(knots: Records, time: float) -> tuple[float, float]:
    """Return the distance and the speed at a time."""
    n = 1
    while n < len(knots) - 1 and knots[n].time < time:
        n += 1
    a, b = knots[n - 1], knots[n]
    return _hermite(time - a.time, b.time - a.time, a.s, a.speed, b.s, b.speed)


@inner
def point_at(knots: Records, s: float) -> tuple[float, float, float, float]:
    """Return x and y at a distance, and their slopes."""
    n = 1
    while n < len(knots) - 1 and knots[n].s < s:
        n += 1
    a, b = knots[n - 1], knots[n]
    x, dx = _hermite(s - a.s, b.s - a.s, a.x, a.dx, b.x, b.dx)
    y, dy = _hermite(s - a.s, b.s - a.s, a.y, a.dy, b.y, b.dy)
    return x, y, dx, dy


@inner
def locate(knots: Records, x: float, y: float, farthest: float) -> tuple[float, float]:
    """Return the distance of the nearest place up to `farthest`, and how far left of it x, y is."""
    least, s = math.inf, 0.0
    for n in range(1, len(knots)):
        a, b = knots[n - 1], knots[n]
        along = clip((x - a.x) * b.cos + (y - a.y) * b.sin, 0.0, b.s - a.s)
        apart = (x - a.x - along * b.cos) ** 2 + (y - a.y - along * b.sin) ** 2
        if apart < least:
            least, s = apart, a.s + along
        if b.s > farthest:
            break
    near_x, near_y, dx, dy = point_at(knots, s)  # from the chord to the curve, or past its end
    size = math.hypot(dx, dy)
    ahead, left = (x - near_x) * dx + (y - near_y) * dy, (y - near_y) * dx - (x - near_x) * dy
    return s + ahead / size**2, left / size
