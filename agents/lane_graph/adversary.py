"""The adversary of `-v1`: the ordinary traffic, with a mistake at the worst moment."""

import numpy as np

from closecall.agents.adversary import Opportunist
from closecall.agents.lane_graph.drivers import Ordinary
from closecall.agents.learned.network import Networks
from closecall.envs.core.world import Worlds
from closecall.envs.jit.arrays import Floats, Ints, Mask, Records, Singles
from closecall.envs.scenes.lane_graph import LaneGraph
from closecall.envs.scenes.lane_graph import risk as r

_HURRY = 5.0  # m/s above the usual speed at its place, to which a vehicle may push on


class GraphAdversary(Opportunist):
    """It changes lane only where recorded vehicles did, and never exceeds their top speed."""

    drives = LaneGraph

    def __init__(self, scene: LaneGraph, networks: Networks) -> None:
        super().__init__(Ordinary(scene), networks)

    def _may_move(self, worlds: Worlds, observations: Singles, cars: Records, rows: Ints) -> Mask:
        return np.asarray(
            observations[rows[:, None], [r.LEFT_AT + r.OPEN, r.RIGHT_AT + r.OPEN]] > 0
        )

    def _top_speeds(
        self, worlds: Worlds, observations: Singles, cars: Records, rows: Ints
    ) -> Floats:
        usual = observations[rows, r.USUAL] * r.FAST
        return np.asarray(np.minimum(usual + _HURRY, worlds.scene.speed_limits(cars)))

    def _move_aside(
        self,
        cars: Records,
        rows: Ints,
        sides: Ints,
        times: Floats,
        minds: Records,
        actions: Singles,
    ) -> None:
        actions[rows, 1] = sides
