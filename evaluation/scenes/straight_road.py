"""What the straight roads add to a run: their road, for export."""

from closecall.envs.core.drawing import Map
from closecall.evaluation.additions import Additions
from closecall.evaluation.export.opendrive import Lane, Network, Piece, Road, one_way
from closecall.evaluation.storage.run import Run


class _StraightRoad(Additions):
    def roads(self, run: Run, reach: float) -> Network | None:
        return None if run.summary["options"].get("physical") else _network(run.map)


ADDITIONS = _StraightRoad()


def _network(road_map: Map) -> Network:
    """One road along its left edge, with a verge on each side as far as the barriers."""
    (back, right), (end, left) = road_map.roads[0].min(axis=0), road_map.roads[0].max(axis=0)
    count = len(road_map.markings) + 1
    verges = dict.fromkeys((1, -count - 1), Lane(road_map.bounds[1][1] - left, "shoulder"))
    lanes = one_way((left - right) / count, count) | verges
    road = Road(0, "road", [Piece(back, left, 0.0, end - back)], lanes, centre_mark="solid")
    return Network([road], walls=road_map.walls)
