"""A map, as the network meets it in self-play."""

from dataclasses import replace
from types import MappingProxyType

import numpy as np

from closecall.agents.road_map import diverse as d
from closecall.agents.road_map.traffic import NOTE, Rules
from closecall.envs.core.cases import Cases
from closecall.envs.core.simulator import Simulator
from closecall.envs.core.world import PEDESTRIAN, Worlds
from closecall.envs.jit.arrays import Floats, Keys, Mask, Singles
from closecall.envs.jit.rng import children
from closecall.envs.scenes.road_map import RoadScene
from closecall.recipes.diverse.self_play import DECISION, Arena, Trait

_TICKS = 2  # in a decision. The rules could not steer at longer ones.
_COMFORTABLE = 2.0 / d.HARD  # braking that is needed, from which on it is late


class RoadArena(Arena):
    """Each vehicle has a speed and gaps that it likes, and its own regard for rules and risk."""

    traits = MappingProxyType(
        {
            "speed_share": Trait(0.8, 1.3),  # of the pace that limits and bends allow
            "headway": Trait(0.2, 2.0),  # s
            "accepted_gap": Trait(-1.0, 2.5),  # s to those with the right of way
            "caution": Trait(0.0, 3.0, 2.0),  # the cost a second of leaving its braking late
            "obedience": Trait(0.0, 3.0),  # likewise, before a red light
            "smoothness": Trait(0.0, 1.0, 2.0),  # the cost a second of a full pedal
            "crash_cost": Trait(0.0, 100.0, 2.0),
        }
    )
    noise, decisions, inputs = (0.25,), 60, d.INPUTS
    worlds = 64

    def __init__(self, scene: RoadScene, keys: Keys, random: np.random.Generator) -> None:
        self._scene = scene = replace(scene, dt=DECISION / _TICKS)
        self.state = Simulator(scene).start(Cases.draw(scene, 1, keys))
        seats = np.arange(self.state.vehicles.size)
        self.styles = self.draw_styles(len(seats), random)
        self._style, self._rules = self.named(self.styles), Rules(scene)
        self._minds = self._rules.memory(children(keys.repeat(scene.vehicles), seats), 0 * seats)
        for name in ("speed_share", "headway", "accepted_gap"):
            self._minds[name] = self._style[name]
        self._learns = self.state.vehicles["kind"].ravel() < PEDESTRIAN
        self._sense()

    def _sense(self) -> None:
        cars, rows = self.state.vehicles, np.arange(len(self.styles))
        worlds = Worlds(self._scene, cars, self.state.steps, np.arange(cars.shape[1]))
        self._by_rule = self._rules.drive(worlds, self._minds, notes := np.zeros(len(rows), NOTE))
        self._seen = d.inputs_of(worlds, notes, rows)

    def driving(self) -> Mask:
        return np.asarray(super().driving() & self._learns)

    def look(self) -> Singles:
        return self._seen

    def teach(self) -> Singles:
        pedals = self._by_rule[:, :1]  # this undoes `pedals_for`
        return np.where(pedals < 0, (1 - np.sqrt(1 - 8 * pedals.clip(max=0))) / 2, pedals)

    def advance(self, controls: Singles) -> Floats:
        cars, style = self.state.vehicles, self._style
        red_lights = cars["red_lights"].ravel().copy()
        for _ in range(_TICKS):
            self._by_rule[self._learns, 0] = d.pedals_for(controls[:, 0], self._seen)[self._learns]
            self._scene.step(self.state, self._by_rule.reshape(*cars.shape, -1))
            self._sense()
        seen = self._seen.T

        def lateness(braking: int) -> Floats:
            return np.asarray((seen[braking] - _COMFORTABLE).clip(0, 1))

        too_fast = 1 + seen[d.OVER_PACE] / 2 - style["speed_share"]
        yields = seen[d.MARGIN] * d.SECONDS < style["accepted_gap"]
        late = sum(map(lateness, (d.LEADER_BRAKING, d.BLOCKED_BRAKING, d.CHANGE_BRAKING)))
        costs = (
            np.maximum(-too_fast, 4 * too_fast)
            + 2
            * (style["headway"] - seen[d.HEADWAY] * d.SECONDS).clip(0, 1)
            * (seen[d.SPEED] > 0.02)
            + style["caution"] * (late + yields * lateness(d.GATE_BRAKING))
            + style["obedience"] * lateness(d.LINE_BRAKING) * (1 - seen[d.YELLOW])
            + style["smoothness"] * controls[:, 0] ** 2 * (seen[d.SPEED] > 0)
        )
        lapses = 5 * style["obedience"] * (cars["red_lights"].ravel() - red_lights)
        lapses += style["crash_cost"] * cars["failed"].ravel()
        # Even one who waits earns a little, or a crash would be a way out.
        return np.asarray((1.5 - costs) * DECISION - lapses)
