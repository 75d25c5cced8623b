"""What the three drivers share: once alarmed they wait, and then brake harder and harder."""

from abc import abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np

from closecall.agents.reference.following import WorldDriver
from closecall.agents.reference.regulation.sighting import SIGHTING, sight
from closecall.agents.reference.simple import Cruiser
from closecall.envs.core.scene import Scene
from closecall.envs.jit.arrays import Floats, Ints, Keys, Mask, Records

RESPONSE = 0.75  # s
HARDEST, JERK = 0.774 * 9.81, 12.65  # m/s² and m/s³
_SPEEDING_UP = 1.5  # m/s², on a scene with a goal
_FORGETTING = 3.0  # s of calm after which, on such a scene, the next alarm is a new one


class Scenery(NamedTuple):
    """The ego's motion, (rows, 1), and each road user as it sees it, (rows, road users).

    Attributes:
        v: The ego's speed.
        a: Its acceleration over the last tick.
        others: A `SIGHTING` of each road user.
        w: Each one's speed sideways, towards the ego's path.
    """

    v: Floats
    a: Floats
    others: Records
    w: Floats


class HoldSpeed(WorldDriver):
    """Follows its route closely at the speed that it starts with, and looks at nobody."""

    name, observes = "hold-speed", False

    def _sight(self, views: Records, routes: Floats, wishes: Floats) -> Records:
        """Steer, and return a `SIGHTING` of each road user."""
        users, steering = views["users"].copy(), np.zeros(len(views))
        others = np.zeros(users.shape, SIGHTING)
        sight(users, views["seat"].copy(), routes, self._abilities, others, steering)
        wishes[:, 1] = steering
        return others

    def _drive(self, views: Records, routes: Floats, memory: Records, wishes: Floats) -> None:
        self._sight(views, routes, wishes)


class Responder(HoldSpeed):
    """A driver that only ever brakes for others. It heeds no light, and gives way to nobody.

    As in the regulation's tests, it never speeds up again, unless the scene has a goal to reach.

    Attributes:
        coasting: Its braking during the response time.
        notes: The flags that it keeps on each road user.
    """

    coasting: ClassVar[float] = 0.0
    notes: ClassVar[tuple[str, ...]] = ()

    def __init__(self, scene: Scene) -> None:
        super().__init__(scene)
        self._cruiser, each = Cruiser(scene), (scene.vehicles,)
        self._memory = np.dtype(
            [
                *((name, "f8") for name in ("braking", "alarmed_for", "calm_for")),
                ("offsets", "f8", each),
                *((name, "?", each) for name in ("known", *self.notes)),
            ]
        )

    def memory(self, keys: Keys, variants: Ints) -> Records:
        return np.zeros(len(keys), self._memory)

    @abstractmethod
    def _alarm(self, scenery: Scenery, memory: Records) -> Floats:
        """Return the braking that each road user alarms it to: 0 for none."""

    def _in_good_time(self, scenery: Scenery, memory: Records) -> Floats | float:
        """Return the braking of each row that takes no response time."""
        return 0.0

    def _drive(self, views: Records, routes: Floats, memory: Records, wishes: Floats) -> None:
        dt, ego = self._scene.dt, views["own"]
        if self._scene.has_goal:
            wishes[:, 0] = self._cruiser.accelerations(views, routes).clip(max=_SPEEDING_UP)
        others = self._sight(views, routes, wishes)
        drift = np.where(memory["known"], others["offset"] - memory["offsets"], 0.0) / dt
        memory["offsets"], memory["known"] = others["offset"], others["reach"] > 0
        # Speeds are the means over the last tick, as those of the JRC's program are.
        others["speed"] -= others["acceleration"] * dt / 2
        a = ego["acceleration"][:, None]
        v = ego["speed"][:, None] - a * dt / 2
        scenery = Scenery(v, a, others, -np.sign(others["left"]) * drift)
        with np.errstate(divide="ignore", invalid="ignore"):  # the formulas count on IEEE 754
            wanted = np.where(others["seen"], self._alarm(scenery, memory), 0.0).max(axis=1)
            braking = np.maximum(self._respond(wanted, memory), self._in_good_time(scenery, memory))
        slowing: Mask = (wanted > 0) | (braking > 0)
        stopping = -np.minimum(braking, ego["speed"].clip(0) / dt)
        wishes[:, 0] = np.where(slowing, np.minimum(wishes[:, 0], stopping), wishes[:, 0])

    def _respond(self, wanted: Floats, memory: Records) -> Floats:
        """Return the braking in this tick. A later alarm carries on where the last one stopped."""
        dt, alarmed = self._scene.dt, wanted > 0
        if self._scene.has_goal:
            memory["calm_for"] = np.where(alarmed, 0.0, memory["calm_for"] + dt)
            memory["alarmed_for"] *= memory["calm_for"] < _FORGETTING
        memory["alarmed_for"] += alarmed * dt
        late = (memory["alarmed_for"] - RESPONSE).clip(0, dt)
        rising = np.minimum(memory["braking"] + JERK * late, np.minimum(wanted, HARDEST))
        braking = np.where(late > 0, rising, self.coasting)
        memory["braking"] = np.where(alarmed, braking, memory["braking"])
        return np.asarray(braking * alarmed)
