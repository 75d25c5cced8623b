"""The adversary on a map: `rules`, with a mistake at the worst moment."""

import numpy as np

from closecall.agents.adversary import Opportunist
from closecall.agents.adversary import manoeuvres as m
from closecall.agents.learned.network import Networks
from closecall.agents.road_map import driving
from closecall.agents.road_map.traffic import Rules
from closecall.envs.core.world import CYCLIST, PEDESTRIAN, Worlds
from closecall.envs.jit.arrays import Floats, Ints, Keys, Mask, Records, Singles
from closecall.envs.scenes.road_map import RoadScene, steering
from closecall.envs.scenes.road_map import users as u

# What the report calls each manoeuvre of a vehicle.
_MISTAKES = np.array([u.MISJUDGED_GAP, u.LATE_REACTION, *[u.HARD_BRAKING] * 2, *[u.CUT_IN] * 2])
_HURRYING = 2.2  # m/s of a pedestrian


class MapAdversary(Opportunist):
    """A pedestrian's move to the side is a run straight across the road."""

    drives = RoadScene
    notes = (("mistake", "i4"), ("mistaken_at", "f4"))

    def __init__(self, scene: RoadScene, networks: Networks) -> None:
        super().__init__(Rules(scene), networks)
        self._scene, (self._lanes, self._points) = scene, scene.ground.thinned

    def memory(self, keys: Keys, variants: Ints) -> Records:
        memory = super().memory(keys, variants)
        memory["mistake"] = u.NONE
        return memory

    def _may_move(self, worlds: Worlds, observations: Singles, cars: Records, rows: Ints) -> Mask:
        lanes = self._lanes[cars["lane"]]
        sides = [(lanes[side] != u.NONE) & (lanes[f"may_{side}"] > 0) for side in ("left", "right")]
        settled = (np.abs(cars["offset"]) < steering.OVER) & (cars["speed"] > 2.0)
        return np.asarray((np.array(sides) & settled | (cars["kind"] == PEDESTRIAN)).T)

    def _top_speeds(
        self, worlds: Worlds, observations: Singles, cars: Records, rows: Ints
    ) -> Floats:
        kinds, paces = cars["kind"], self._points["pace"][cars["point"]]
        slow = [kinds == PEDESTRIAN, kinds == CYCLIST]
        return np.select(slow, [_HURRYING, np.minimum(paces, driving.CYCLING)], paces)

    def _move_aside(
        self,
        cars: Records,
        rows: Ints,
        sides: Ints,
        times: Floats,
        minds: Records,
        actions: Singles,
    ) -> None:
        walks = cars["kind"] == PEDESTRIAN
        minds["side"][rows] = sides * ~walks
        minds["across_x"][rows] = -sides * cars["sin"] * walks
        minds["across_y"][rows] = sides * cars["cos"] * walks
        minds["lapse"][rows] = np.where(walks, u.STEPPING_OUT, u.CUT_IN)
        minds["lapse_ends"][rows] = times + m.SECONDS

    def act_in_world(self, worlds: Worlds, observations: Singles, memory: Records) -> Singles:
        actions = super().act_in_world(worlds, observations, memory)
        times = (worlds.steps * self._scene.dt).repeat(len(worlds.seats))
        if len(rows := np.flatnonzero(times < memory["until"])):
            world, place = np.divmod(rows, len(worlds.seats))
            walks = worlds.vehicles["kind"][world, worlds.seats[place]] == PEDESTRIAN
            mistakes = np.where(walks, u.STEPPING_OUT, _MISTAKES[memory["manoeuvre"][rows]])
            memory["mistake"][rows], memory["mistaken_at"][rows] = mistakes, times[rows]
        return actions
