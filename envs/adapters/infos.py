"""The `info` that holds only numbers, of the first seats of each world in a batch."""

from typing import Any

import numpy as np

from closecall.envs.core.scene import Scene
from closecall.envs.core.state import State
from closecall.envs.jit.arrays import Floats, Ints, Mask, Records
from closecall.envs.physics.reward_terms import INFO, MEMORY

Info = dict[str, Any]

_NO_REWARDS = np.empty((0, 0))


def is_numeric(scene: Scene) -> bool:
    """Tell whether `info` holds only numbers. The papers' scenes and users' keep their string."""
    return hasattr(scene, "reward_terms") and not scene.as_published


class Infos:
    """A record for each seat, whose fields are the keys of its `info`."""

    def __init__(self, scene: Any, worlds: int, seats: int) -> None:
        terms = [(f"reward_{name}", "f8") for name in scene.reward_terms.names]
        self._labels = scene.labels
        terms += [(name, "i8") for name in self._labels]
        layout = np.dtype([*INFO, *terms], align=True)  # torch takes only aligned columns
        self.records: Records = np.zeros((worlds, seats), layout)
        self._keys = layout.names or ()
        self._blank: Info = dict.fromkeys(self._keys)
        self._mask_keys = [f"_{key}" for key in self._keys]
        self._memory = np.zeros((worlds, seats, MEMORY))
        self._worlds = np.arange(worlds)
        self._lent = False  # a caller holds views of `records`, which must then stay as they are

    def update(
        self, scene: Any, state: State, rewards: Floats = _NO_REWARDS, rows: Ints | None = None
    ) -> None:
        """Follow a step that paid `rewards`, or with none, a start in `rows` or everywhere."""
        if self._lent:
            old, self._lent = self.records, False
            self.records = np.empty_like(old) if rows is None else old.take(self._worlds, axis=0)
        scene.reward_terms.split(
            self._worlds if rows is None else rows,
            state.vehicles,
            rewards,
            scene.rules,
            scene.has_goal,
            self._memory,
            self.records,
        )
        for name, numbers in self._labels.items():
            self.records[name] = numbers(state.vehicles)

    def of(self, world: int, seat: int) -> Info:
        """Return the `info` of one vehicle."""
        info = self._blank.copy()  # quicker than a dict that has to grow
        info.update(zip(self._keys, self.records.item(world, seat)))  # noqa: B905  (strict is slow)
        return info

    def of_all(self) -> list[Info]:
        """Return the `info` of every seat, world by world."""
        return [dict(zip(self._keys, row)) for row in self.records.ravel().tolist()]  # noqa: B905

    def of_egos(self, mask: Mask) -> Info:
        """Return the `info` of a Gymnasium vector environment, with `mask` for every key."""
        egos, self._lent = self.records[:, 0], True
        info: Info = dict.fromkeys(self._mask_keys, mask)
        for key in self._keys:
            info[key] = egos[key]
        return info
