"""A road's reference line, and the cubics that give its offsets, widths and heights."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from closecall.envs.errors import InputError
from closecall.envs.jit.arrays import Floats
from closecall.envs.maps.readers.draft import Draft
from closecall.envs.maps.readers.xml_files import attribute

Points = NDArray[np.complexfloating[Any, Any]]  # each as x + iy

_STEP = 0.5  # m between samples, at most
_STEP_ANGLE = 0.04  # rad between samples, at most
_MOST_TURNS = 20  # that one piece of a line may wind through
_BREAK = 0.1  # m between one piece's end and the next one's start, worth a note


class Cubics:
    """A function of `s` in pieces: a + b·ds + c·ds² + d·ds³, with ds from each piece's start."""

    def __init__(self, records: Iterable[Element], start: str = "s", origin: float = 0.0) -> None:
        rows = [
            (origin + attribute(record, start, 0.0), *(attribute(record, k, 0.0) for k in "abcd"))
            for record in records
        ]
        self.rows = sorted(rows, key=lambda row: row[0])
        self.starts = [row[0] for row in self.rows]

    def __call__(self, s: Floats) -> Floats:
        if not self.rows:
            return np.zeros(len(s))
        if len(self.rows) == 1:
            start, a, b, c, d = self.rows[0]
        else:
            # The last place belongs to the piece before it, though another may start just there.
            at = np.minimum(s, s[-1] - 1e-7) if len(s) > 1 else s
            pieces = np.maximum(np.searchsorted(self.starts, at, "right") - 1, 0)
            start, a, b, c, d = np.array(self.rows)[pieces].T
        ds = np.maximum(s - start, 0.0)
        return a + ds * (b + ds * (c + ds * d))


class ReferenceLine(NamedTuple):
    """Close samples of a reference line: each `s`, the point there as x + iy, and the heading."""

    s: Floats
    points: Points
    headings: Floats

    def at(self, s: Floats) -> tuple[Points, Points]:
        """Return the points at some `s`, and the unit vectors to their left, both as x + iy."""
        headings = np.interp(s, self.s, self.headings)
        return np.interp(s, self.s, self.points), 1j * np.exp(1j * headings)


def reference_line(road: Element, name: str, draft: Draft) -> ReferenceLine | None:
    """Sample a road's plan view, or return None if it has none."""
    pieces = [one for one in road.iterfind("planView/geometry") if attribute(one, "length") > 0]
    parts: list[ReferenceLine] = []
    end = 0.0
    for piece in sorted(pieces, key=lambda piece: attribute(piece, "s", 0.0)):
        ds, local, turns = _sample(piece, attribute(piece, "length"))
        draft.count_points(len(ds))
        heading, start = (
            attribute(piece, "hdg"),
            complex(attribute(piece, "x"), attribute(piece, "y")),
        )
        if abs(attribute(piece, "s", end) - end) > _BREAK:
            draft.note("mended", "pieces of a reference line were put end to end in s", name)
        if parts and abs(start + local[0] * np.exp(1j * heading) - parts[-1].points[-1]) > _BREAK:
            draft.note("mended", "breaks in a reference line were bridged", name)
        # The next piece starts where this one ends, and speaks for that place.
        parts.append(ReferenceLine(end + ds, start + local * np.exp(1j * heading), heading + turns))
        end += ds[-1]
    if not parts:
        return None
    s, points, headings = (
        np.concatenate([*(column[:-1] for column in columns), columns[-1][-1:]])
        for columns in zip(*parts, strict=True)
    )
    return ReferenceLine(s, points, np.unwrap(headings))


def _steps(length: float, turning: float) -> Floats:
    if not turning <= _MOST_TURNS * math.tau:
        raise InputError(f"a piece of it winds round more than the limit of {_MOST_TURNS} times")
    count = math.ceil(max(length / _STEP, turning / _STEP_ANGLE))
    return np.arange(count + 1, dtype=np.float64) * (length / count)


def _sample(piece: Element, length: float) -> ReferenceLine:
    """Sample one piece, in its own frame and from its own start."""
    shape = next(
        (one for one in piece if one.tag not in ("userData", "include", "dataQuality")), None
    )
    match "" if shape is None else shape.tag, shape:
        case "line", _:
            ds = _steps(length, 0.0)
            return ReferenceLine(ds, ds + 0j, np.zeros(len(ds)))
        case "arc", Element() as arc:
            curvature = attribute(arc, "curvature")
            ds = _steps(length, abs(curvature) * length)
            turns = curvature * ds
            return ReferenceLine(ds, ds * np.sinc(turns / math.tau) * np.exp(0.5j * turns), turns)
        case "spiral", Element() as spiral:
            return _spiral(attribute(spiral, "curvStart"), attribute(spiral, "curvEnd"), length)
        case "poly3", Element() as cubic:
            terms = [1j * attribute(cubic, power, 0.0) for power in "abcd"]
            terms[1] += 1
            return _cubic(terms, length, length, cut=True)
        case "paramPoly3", Element() as cubic:
            terms = [
                complex(attribute(cubic, f"{power}U", 0.0), attribute(cubic, f"{power}V", 0.0))
                for power in "abcd"
            ]
            return _cubic(terms, _last_parameter(cubic, terms, length), length, cut=False)
        case tag, _:
            raise InputError(f"it has a <geometry> of the unknown kind <{tag:.40}>")


def _spiral(first: float, last: float, length: float) -> ReferenceLine:
    """Integrate a clothoid, whose curvature changes evenly, by Simpson's rule."""
    ds = _steps(length, max(abs(first), abs(last)) * length)

    def turn(s: Floats) -> Floats:
        return s * (first + (last - first) * s / (2 * length))

    ends, middles = np.exp(1j * turn(ds)), np.exp(1j * turn((ds[:-1] + ds[1:]) / 2))
    moves = (ends[:-1] + 4 * middles + ends[1:]) * np.diff(ds) / 6
    return ReferenceLine(ds, np.append(0, np.cumsum(moves)), turn(ds))


def _last_parameter(cubic: Element, terms: list[complex], length: float) -> float:
    """Return where a curve's parameter ends. If the file does not say, the better fit decides."""
    if (given := cubic.get("pRange")) in ("arcLength", "normalized"):
        return length if given == "arcLength" else 1.0
    return min(
        (1.0, length), key=lambda p: abs(abs(np.polyval(terms[::-1], p) - terms[0]) - length)
    )


def _cubic(terms: list[complex], last: float, length: float, cut: bool) -> ReferenceLine:
    """Sample a curve by its own length: `cut` at the piece's length, or else scaled to it."""
    a, b, c, d = terms

    def curve(p: Floats) -> tuple[Points, Floats]:
        return a + p * (b + p * (c + p * d)), np.unwrap(np.angle(b + p * (2 * c + p * 3 * d)))

    p = np.linspace(0.0, last, 64 + math.ceil(2 * length / _STEP))
    points, turns = curve(p)
    along = np.append(0.0, np.cumsum(np.abs(np.diff(points))))
    along *= 1.0 if cut else length / max(along[-1], 1e-12)
    ds = _steps(length, 3 * np.abs(np.diff(turns)).sum())
    # A curve may start or end at rest, where its derivative has no direction.
    p = np.interp(ds, along, p)
    return ReferenceLine(ds, curve(p)[0], curve(np.clip(p, last * 1e-6, last * (1 - 1e-6)))[1])
