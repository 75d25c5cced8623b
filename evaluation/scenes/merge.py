"""What the merge adds to a run: the length of its last tick, and its roads, for export."""

import math
from functools import partial
from typing import Any

import polars as pl

from closecall.envs.core.drawing import Map
from closecall.evaluation.additions import Additions
from closecall.evaluation.export.opendrive import (
    JUNCTION,
    Lane,
    Link,
    Network,
    Piece,
    Road,
    one_way,
)
from closecall.evaluation.storage.run import Run

_FILLET = 5.0  # m either side of the merge point, over which the ramp bends into the highway


class _Merge(Additions):
    def seconds(self, run: Run) -> pl.Expr:
        """On `-v0` the last tick ends as the ego passes the merge point, at its speed till then."""
        if run.summary["options"].get("physical"):
            return super().seconds(run)
        dt, step = float(run.summary["options"]["dt"]), pl.col("step")
        distance = (pl.col("x").diff() ** 2 + pl.col("y").diff() ** 2).sqrt()
        speed = pl.col("speed").shift()
        cut = pl.when(step == step.max(), speed > 0).then(dt - distance / speed)
        return step * dt - cut.fill_null(0.0).over("case", "kind")

    def roads(self, run: Run, reach: float) -> Network | None:
        return None if run.summary["options"].get("physical") else _network(run.map, reach)


ADDITIONS = _Merge()


def _network(road_map: Map, reach: float) -> Network:
    """A highway and a ramp, whose junction begins where their lanes first touch."""
    highway, ramp = road_map.roads
    (back, right), (ahead, left) = highway.min(axis=0), highway.max(axis=0)
    width, length = (left - right) / 2, math.dist(ramp[0], ramp[1])
    cos, sin = (ramp[0] - ramp[1]) / length
    angle, touch = math.atan2(sin, cos), width / 2 * (1 + cos) / sin  # metres before M

    def along(start: float, end: float) -> list[Piece]:
        return [Piece(start, left, 0.0, end - start)]

    def up_ramp(start: float, end: float) -> Piece:
        return Piece(start * cos, start * sin, angle, end - start)

    radius = _FILLET / math.tan(angle / 2)
    bend = Piece(-_FILLET * cos, -_FILLET * sin, angle, radius * angle, -1 / radius)
    highway_part = partial(Road, name="highway", lanes=one_way(width, 2), centre_mark="solid")
    ramp_part = partial(Road, name="ramp", offset=width / 2)
    connecting: dict[str, Any] = {"successor": Link(2, "start"), "junction": JUNCTION}
    through = {-n: Lane(width, "driving", mark, -n, -n) for n, mark in ((1, "broken"), (2, "none"))}
    roads = [
        highway_part(0, pieces=along(back, -touch), successor=Link(JUNCTION)),
        ramp_part(
            1,
            pieces=[up_ramp(-length, -touch)],
            lanes=one_way(width, 1),
            centre_mark="solid",
            successor=Link(JUNCTION),
        ),
        highway_part(2, pieces=along(_FILLET, max(ahead, reach)), predecessor=Link(JUNCTION)),
        highway_part(
            3,
            pieces=along(-touch, _FILLET),
            lanes=through,
            predecessor=Link(0, "end"),
            **connecting,
        ),
        ramp_part(
            4,
            pieces=[up_ramp(-touch, -_FILLET), bend],
            lanes={-1: Lane(width, mark="solid", predecessor=-1, successor=-2)},
            predecessor=Link(1, "end"),
            **connecting,
        ),
    ]
    return Network(roads)
