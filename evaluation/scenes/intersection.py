"""What the intersections add to a run: how diverse the traffic is, and their roads."""

import math
from collections.abc import Iterable

import numpy as np

from closecall.envs.core.drawing import Map
from closecall.evaluation.additions import Additions
from closecall.evaluation.export.opendrive import (
    JUNCTION,
    Lane,
    Link,
    Network,
    Piece,
    Road,
)
from closecall.evaluation.storage.run import Run
from closecall.evaluation.table import Table

_ARMS = ("south", "east", "north", "west")


class _Intersection(Additions):
    def tables(self, run: Run) -> Iterable[Table]:
        scores = run.summary["traffic"]["card"].get("scores", {})
        if "d_ip" in scores:
            yield Table(
                "The traffic's policies",
                ["Success rate", "Mean distance between two policies' paths (m)"],
                [[f"{scores['success_rate']:.1%}", f"{scores['d_ip']:.2f}"]],
                f"From the card of the {scores['policies']} policies, on {scores['scenarios']} "
                "unseen scenarios of the default scene.",
            )

    def roads(self, run: Run, reach: float) -> Network:
        return _network(run.map, run.summary["options"]["lane_width"])


ADDITIONS = _Intersection()


def _network(road_map: Map, width: float) -> Network:
    """Four arms that point inward, and a connecting road for each way from one to another."""
    (half, mouth), (_, end) = np.abs(road_map.roads[0][:2]).tolist()
    lanes = dict.fromkeys((1, -1), Lane(width, mark="solid"))
    if half > width:
        lanes |= dict.fromkeys((2, -2), Lane(half - width, "shoulder"))
    arms: list[Road] = []
    ways: list[Road] = []
    for arm, name in enumerate(_ARMS):
        heading = (arm + 1) % 4 * math.pi / 2
        x, y = -round(math.cos(heading)), -round(math.sin(heading))
        line = Piece(x * end, y * end, heading, end - mouth)
        arms.append(Road(arm, name, [line], lanes, centre_mark="broken", successor=Link(JUNCTION)))
        for turn in (-1, 0, 1):  # right, straight on, left
            to, length = (arm + 2 + turn) % 4, mouth * (math.pi / 2 if turn else 2)
            way = Road(
                len(_ARMS) + len(ways),
                f"{name} to {_ARMS[to]}",
                [Piece(x * mouth, y * mouth, heading, length, turn / mouth)],
                {1: Lane(width, predecessor=1, successor=-1)},
                predecessor=Link(arm, "end"),
                successor=Link(to, "end"),
                junction=JUNCTION,
            )
            ways.append(way)
    return Network(arms + ways, "LHT", road_map.walls)
