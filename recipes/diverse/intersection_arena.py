"""The intersections, as the network meets them in self-play."""

from dataclasses import replace
from functools import cache
from itertools import permutations
from types import MappingProxyType

import numpy as np

from closecall.agents.intersection.idm import steer_to
from closecall.envs.core.cases import Cases
from closecall.envs.core.simulator import Simulator
from closecall.envs.jit.arrays import Floats, Keys, Mask, Records, Singles
from closecall.envs.jit.kernels import kernel
from closecall.envs.physics.geometry import Box, gap
from closecall.envs.scenes.intersection import Intersection
from closecall.envs.scenes.intersection.observation import MIN_OTHERS, features
from closecall.envs.scenes.intersection.roads import route_pose
from closecall.recipes.diverse.self_play import DECISION, Arena, Trait
from closecall.recipes.diverse.training_env import crowding

_WIDER = 1.5  # times the scene's spread of starts, so that either arm is often clearly first
_CLEAR = 0.5  # m between two bodies, under which their places conflict
_SHORT = 1.0  # m before a conflict at which the rule waits


class IntersectionArena(Arena):
    """Each vehicle has a pace, a pause and a place in its lane, and its own sense of risk."""

    traits = MappingProxyType(
        {
            "pace": Trait(0.75, 1.0, 0.4),  # of the speed limit
            "crossing_pace": Trait(0.3, 1.0, 0.6),  # of that, while it is in somebody's way
            "pause_from": Trait(0.0, 12.0, 1.5),  # s
            "pause_seconds": Trait(0.0, 12.0),
            "creep": Trait(-0.15, 0.3),  # its pace in the pause
            "offset": Trait(-0.8, 0.8),  # m to the left of its lane's centre
            "stray": Trait(0.0, 2.4, 1.3),  # m further to the right, in the pause
            "deference": Trait(0.0, 4.0, 4.0),  # m of room to spare that it leaves to a rival
            "impatience": Trait(1.0, 3.0),  # the cost a second of waiting when it owes nobody
            "caution": Trait(0.0, 1.0, 2.0),  # the cost a second of crowding somebody
            "crash_cost": Trait(0.0, 30.0, 2.0),
        }
    )
    noise, decisions, inputs = (0.4, 0.15), 75, len(features(MIN_OTHERS + 1))
    worlds = 512

    def __init__(self, scene: Intersection, keys: Keys, random: np.random.Generator) -> None:
        self._scene = replace(scene, dt=DECISION, start_spread=_WIDER * scene.start_spread)
        self.state = Simulator(self._scene).start(Cases.draw(self._scene, 1, keys))
        self.styles = self.draw_styles(self.state.vehicles.size, random)
        shape = self.state.vehicles.shape
        self._style = {name: own.reshape(shape) for name, own in self.named(self.styles).items()}
        self._enter, self._leave = _conflicts(scene)

    def look(self) -> Singles:
        self._seen = self._scene.observe(self.state).reshape(len(self.styles), -1)
        return self._seen[:, : self.inputs]

    def _slack(self) -> Floats:
        """Return the room that each could spare if it stopped for each, or infinity once past."""
        cars = self.state.vehicles
        stopping = cars["speed"].clip(0) ** 2 / (-2 * self._scene.min_acceleration)
        slack = self._enter - (cars["progress"] + stopping)[..., None]
        return np.where(cars["progress"][..., None] < self._leave, slack, np.inf)

    def _owes_way(self, slack: Floats) -> Mask:
        """Tell to whom each should give way, by its own deference."""
        pace = self.state.vehicles["speed"].clip(0)[:, None] / self._scene.max_speed
        spared = self._style["deference"][..., None] * pace
        return np.asarray(np.isfinite(slack) & (slack.swapaxes(1, 2) < slack.clip(0) + spared))

    def _wishes(self, slack: Floats) -> tuple[Floats, Floats]:
        """Return the speed and the offset that each wants now. Nobody pauses in another's way."""
        style, since = self._style, self.state.steps[0] * DECISION - self._style["pause_from"]
        paces = np.where(
            (since >= 0) & (since < style["pause_seconds"]), style["creep"], style["pace"]
        )
        paces = np.where((slack > 0).all(axis=2), paces, style["pace"] * style["crossing_pace"])
        strays = (since > -4) & (since < style["pause_seconds"])
        return paces * self._scene.max_speed, style["offset"] - strays * style["stray"]

    def teach(self) -> Singles:
        scene, cars, slack = self._scene, self.state.vehicles, self._slack()
        wanted, offsets = self._wishes(slack)
        waits = self._owes_way(slack) & (slack > 0)
        room = np.where(waits, self._enter - cars["progress"][..., None] - _SHORT, np.inf)
        ahead = cars["progress"][:, None] - cars["progress"][..., None]
        follows = (cars["arm"][:, None] == cars["arm"][..., None]) & (ahead > 0)
        gaps = ahead - scene.car_length - 2 + cars["speed"][:, None].clip(0) ** 2 / 2
        room = np.where(follows & cars["present"][:, None], gaps, room).min(axis=2)
        wanted = np.minimum(wanted, np.sqrt(room.clip(0) + 0.25) - 0.5)
        pedals = scene.pedal(1.5 * (wanted - cars["speed"])).ravel()
        wheels = _wheels(self._seen, offsets.ravel() / 2, scene.rules)
        return np.column_stack([pedals, wheels]).astype(np.float32)

    def advance(self, controls: Singles) -> Floats:
        scene, style, cars = self._scene, self._style, self.state.vehicles
        before, slack = cars["progress"].copy(), self._slack()
        (wanted, offsets), owes = self._wishes(slack), self._owes_way(slack) & (slack > 0)
        scene.step(self.state, controls := controls.reshape(*cars.shape, -1))
        paces, in_way = (cars["progress"] - before) / DECISION / scene.max_speed, self._slack() <= 0
        costs = (
            np.abs(paces - wanted / scene.max_speed)
            + 2 * in_way.any(axis=2) * np.abs(paces - wanted / scene.max_speed)
            + style["impatience"] * ~owes.any(axis=2) * (wanted / scene.max_speed - paces).clip(0)
            + 0.3 * np.abs(cars["offset"] - offsets)
            + 0.05 * controls[..., 1] ** 2
            + style["caution"] * crowding(cars, scene.walls, 1.0)
        )
        lapses = 6.0 * (owes & in_way).any(axis=2) + style["crash_cost"] * cars["failed"]
        return np.asarray((1.8 - costs) * DECISION - lapses).ravel()


@cache
def _conflicts(scene: Intersection) -> Floats:
    """Return the progress at which each enters the way of each, and at which it leaves."""
    cars, along = scene.reset(np.full((1, scene.start_size), 0.5))[0], np.arange(-4, 20, 0.25)
    poses = np.array(
        [
            [route_pose(arm, turn, s, scene.rules[0]) for s in along]
            for arm, turn in cars[["arm", "turn"]].tolist()
        ]
    )
    spans = np.full((2, len(cars), len(cars)), -np.inf)
    for one, two in permutations(range(len(cars)), 2):
        meets = along[_meets(poses[one], poses[two], scene.car_length, scene.car_width)]
        if cars["arm"][one] != cars["arm"][two] and len(meets):
            spans[:, one, two] = meets[[0, -1]]
    return spans


@kernel
def _meets(own: Floats, theirs: Floats, length: float, width: float) -> Mask:
    meets = np.zeros(len(own), np.bool_)
    for n, (x, y, heading) in enumerate(own):
        body = Box(x, y, np.cos(heading), np.sin(heading), length, width)
        for x, y, heading in theirs:
            meets[n] |= (
                gap(body, Box(x, y, np.cos(heading), np.sin(heading), length, width)) < _CLEAR
            )
    return meets


@kernel
def _wheels(observations: Singles, offsets: Floats, rules: Records) -> Floats:
    return np.array([steer_to(observations[n], offsets[n], rules[0]) for n in range(len(offsets))])
