"""Fit OpenDRIVE's form of a road to polylines: a smooth reference line, and offsets from it."""

import cmath
import math
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np

from closecall.envs.jit.arrays import Floats
from closecall.envs.maps import polylines
from closecall.envs.maps.road_map import Lane
from closecall.evaluation.export.opendrive import Piece

_KNOTS = 32.0, 12.0, 5.0, 2.0, 0.7  # m between a spline's knots, in the order that they are tried
_STEP = 0.5  # m between the points of a bound that are fitted
_NEAR = 0.5  # m from the road's middle within which a reference line shows its direction
_SIDEWAYS, _LENGTHWAYS = 0.04, 0.12  # m by which a lane's centre and its ends may be off
_SKEW = 0.5  # rad by which a road's end may be cut askew


class Strand(NamedTuple):
    """A lane in a road: its index in the map, and whether it runs toward greater `s`."""

    index_in_map: int
    lane: Lane
    forward: bool

    def line(self, name: str) -> Floats:
        """Return its `centre`, `left` or `right` as they are seen toward greater `s`."""
        if self.forward:
            return np.asarray(getattr(self.lane, name))
        return np.asarray(
            getattr(self.lane, {"left": "right", "right": "left"}.get(name, name))[::-1]
        )


@dataclass(frozen=True, eq=False)
class Shape:
    """A reference line, and the edges of its lanes.

    Attributes:
        spline: Gives points as x + iy from a parameter.
        parameters: Close values of it, from the road's start to its end.
        s: The distance along the line at each.
        edges: For each edge from left to right, its offset to the left at each `s`.
        heights: The height at each `s`.
        misfit: How far the lanes are off, where 1 is the most that is accepted.
    """

    spline: Any
    parameters: Floats
    s: Floats
    edges: Floats
    heights: Floats
    misfit: float

    @property
    def length(self) -> float:
        return float(self.s[-1])

    def place(self, point: Floats) -> tuple[float, float, float]:
        """Return the `s` and offset of a point, and the line's heading there."""
        target = complex(*point)
        nearest = self.parameters[[np.abs(self.spline(self.parameters) - target).argmin()]]
        (p,), (t,) = _project(self.spline, np.array([target]), nearest)
        p = min(max(p, self.parameters[0]), self.parameters[-1])
        return float(np.interp(p, self.parameters, self.s)), t, cmath.phase(self.spline(p, 1))

    def lane_end(self, number: int, end: bool) -> tuple[complex, float, float]:
        """Return the centre, width and height at an end of a lane, counted from the left."""
        at = -1 if end else 0
        left, right = self.edges[number : number + 2, at]
        p = self.parameters[at]
        centre = self.spline(p) + 1j * _unit(self.spline(p, 1)) * (left + right) / 2
        return complex(centre), left - right, self.heights[at]

    def trimmed(self, end: bool, metres: float) -> Self:
        """Return it shorter at one end."""
        cut = self.length - metres if end else metres
        kept = self.s[self.s < cut - 1e-6] if end else self.s[self.s > cut + 1e-6]
        s = np.sort(np.append(kept, cut))
        parameters, heights, *edges = (
            np.interp(s, self.s, row) for row in (self.parameters, self.heights, *self.edges)
        )
        return replace(
            self, parameters=parameters, s=s - s[0], edges=np.array(edges), heights=heights
        )

    def profile(self, values: Floats) -> Floats:
        """Return N×2: as few `s` and values as keep within 5 mm of values at every `s`."""
        keep = polylines.needed(self.s, 2 * values[None])
        return np.column_stack([self.s[keep], values[keep]])

    def pieces(self) -> list[Piece]:
        """Return the reference line: a cubic between each two knots, or one straight line."""
        first, last = self.parameters[[0, -1]]
        start, chord = self.spline(first), self.spline(last) - self.spline(first)
        if self.length - abs(chord) < 1e-9:
            return [Piece(start.real, start.imag, cmath.phase(chord), self.length)]
        knots = [first, *(p for p in self.spline.x if first + 1e-6 < p < last - 1e-6), last]
        pieces = []
        for low, high in pairwise(knots):
            start, ahead = self.spline(low), _unit(self.spline(low, 1))
            terms = [self.spline(low, n) * (high - low) ** n / math.factorial(n) for n in (1, 2, 3)]
            local = np.array([0, *terms]) / ahead
            length = float(np.diff(np.interp((low, high), self.parameters, self.s))[0])
            cubic = np.column_stack([local.real, local.imag])
            pieces.append(Piece(start.real, start.imag, cmath.phase(ahead), length, cubic=cubic))
        return pieces


def fit_shape(strands: list[Strand]) -> Shape:
    """Return the smoothest shape that fits lanes side by side, or else the one that is nearest."""
    if len(strands) == 1:
        middle = strands[0].line("centre")
    else:
        sides = strands[0].line("left"), strands[-1].line("right")
        shares = np.linspace(0, 1, 2 + math.ceil(strands[0].lane.length / _STEP))
        middle = (_at_shares(sides[0], shares) + _at_shares(sides[1], shares)) / 2
    shapes = []
    for spacing in _KNOTS:
        shapes.append(_offsets(_spline(middle, spacing, strands), strands))
        if shapes[-1].misfit <= 1 and np.abs(shapes[-1].edges[[0, -1]].mean(axis=0)).max() < _NEAR:
            return shapes[-1]
    return min(shapes, key=lambda shape: max(shape.misfit, 1.0))


def _unit(vectors: Any) -> Any:
    return vectors / np.maximum(np.abs(vectors), 1e-12)


def _at_shares(line: Floats, shares: Floats) -> Floats:
    along = polylines.distances(line)
    return polylines.interpolate(line, along, shares * along[-1])


def _spline(middle: Floats, spacing: float, strands: list[Strand]) -> Any:
    """Return a spline through a road's middle, which meets the road's ends at right angles."""
    from scipy.interpolate import CubicSpline

    length = polylines.distances(middle)[-1]
    shares = np.linspace(0, 1, 1 + math.ceil(length / spacing))
    ends = []
    for at, chord in ((0, middle[1] - middle[0]), (-1, middle[-1] - middle[-2])):
        ahead = _unit(complex(*chord))
        square = -1j * complex(*(strands[0].line("left")[at] - strands[-1].line("right")[at]))
        usable = abs(square) > 0.5 and abs(cmath.phase(square / ahead)) < _SKEW
        ends.append((1, _unit(square) if usable else ahead))
    return CubicSpline(shares * length, _at_shares(middle, shares) @ (1, 1j), bc_type=ends)


def _project(spline: Any, points: Any, guesses: Floats) -> tuple[Floats, Floats]:
    """Return the parameter of the spline beside each point, and the point's offset to the left."""
    p, last = guesses, spline.x[-1]
    for _ in range(12):  # Newton's method, held back where the line bends tightly
        apart, slope = points - spline(p), spline(p, 1)
        speed = np.abs(slope) ** 2 + 1e-12
        rate = np.maximum(speed - (apart * spline(p, 2).conj()).real, 0.2 * speed)
        steps = (apart * slope.conj()).real / rate
        p = np.clip(p + np.clip(steps, -5, 5), -2, last + 2)
        if np.abs(steps).max() < 1e-6:
            break
    return p, ((points - spline(p)) / _unit(spline(p, 1))).imag


def _offsets(spline: Any, strands: list[Strand]) -> Shape:
    last = spline.x[-1]

    def beside(line: Floats) -> tuple[Floats, Floats, Floats]:
        """Return close places on a line: its share of the length, the parameter, the offset."""
        along = polylines.distances(line)
        corners = along / max(along[-1], 1e-12)
        shares = np.union1d(corners, np.linspace(0, 1, 2 + int(along[-1] / _STEP)))
        return shares, *_project(spline, _at_shares(line, shares) @ (1, 1j), shares * last)

    centres = [beside(strand.line("centre")) for strand in strands]
    bounds = [strand.line("left") for strand in strands] + [strands[-1].line("right")]
    fitted = centres if len(strands) == 1 else [beside(bound) for bound in bounds]
    even = np.linspace(0, last, 9 + int(4 * last / _STEP))
    places = np.concatenate([even, spline.x, *(p for _, p, _ in fitted)]).round(4)
    grid = np.concatenate(
        [[0], np.unique(places[(places > 1e-3) & (places < last - 1e-3)]), [last]]
    )
    s = np.append(0, np.cumsum(np.abs(np.diff(spline(grid)))))
    edges = np.array([np.interp(grid, np.maximum.accumulate(p), t) for _, p, t in fitted])

    def of_first(values: Floats) -> Floats:
        (_, lane, forward), (shares, p, _) = strands[0], centres[0]
        along = lane.length * np.interp(grid, np.maximum.accumulate(p), shares)
        along = along if forward else lane.length - along
        return np.asarray(np.interp(along, lane.distances, values))

    if len(strands) == 1:
        edges = edges + np.outer((0.5, -0.5), of_first(strands[0].lane.widths))
    edges = np.minimum.accumulate(edges, axis=0)
    misfit = 0.0
    for number, (_, p, t) in enumerate(centres):
        sideways = np.abs(np.interp(p, grid, edges[number : number + 2].mean(axis=0)) - t).max()
        lengthways = max(abs(p[0]), abs(p[-1] - last), (np.maximum.accumulate(p) - p).max())
        misfit = max(misfit, sideways / _SIDEWAYS, lengthways / _LENGTHWAYS)
    if len(strands) > 1:
        # Inside a tight bend an edge would run backwards, which no simulator can follow.
        slopes = spline(grid, 1)
        bends = (spline(grid, 2) * slopes.conj()).imag / (np.abs(slopes) ** 3 + 1e-12)
        misfit = max(misfit, (bends * edges[[0, -1]]).max())
    return Shape(spline, grid, s, edges, of_first(strands[0].lane.height), misfit)
