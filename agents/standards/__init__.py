"""The drivers of the standard tests, and of every other scripted scenario."""

from dataclasses import replace
from typing import Any

import numpy as np

from closecall.agents.entry import BASELINES, Entry, Maker, ppo
from closecall.agents.reference.regulation import REFERENCE_DRIVERS, HoldSpeed
from closecall.agents.road_map.planner import RuleBased
from closecall.envs.core.driver import Driver
from closecall.envs.jit.arrays import Records, Singles
from closecall.envs.scenes.scripted.scene import TRAFFIC, ScriptedScene
from closecall.envs.scenes.standards import CutIn, CutOut, LeadBraking, Ncap


class Actors(Driver):
    """Stands for the traffic of a scripted scene, which moves its actors itself."""

    name, drives = TRAFFIC, ScriptedScene
    observes = False

    def __init__(self, scene: ScriptedScene) -> None:
        self._size = len(scene.actions)

    def act(self, observations: Singles, memory: Records) -> Singles:
        return np.zeros((len(memory), self._size), np.float32)


_PLANNERS: dict[str, Maker] = {
    **REFERENCE_DRIVERS,
    HoldSpeed.name: HoldSpeed,
    "rule-based": RuleBased,
    **BASELINES,
}
_ANY: Any = ScriptedScene  # which is abstract, and only ever made as a subclass
ENTRY = Entry(_ANY, _PLANNERS, {TRAFFIC: Actors}, TRAFFIC, TRAFFIC)
ENTRIES = {
    f"{scene.name}-v0": replace(ENTRY, scene=scene, planners=_PLANNERS | ppo(scene.name))
    for scene in (CutIn, CutOut, LeadBraking)
}
# `careful-human` reacts only to what is in its path already, so here the default is `fsm`.
ENTRIES["ncap-v0"] = replace(
    ENTRY, scene=Ncap, planners={"fsm": _PLANNERS["fsm"], **_PLANNERS, **ppo("ncap")}
)
