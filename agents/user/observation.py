"""The observation that a user's planner gets: the flat vector, which also answers to names."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from closecall.envs.core.scene import Scene
from closecall.envs.core.world import World
from closecall.envs.errors import InputError, check_choice
from closecall.envs.jit.arrays import Records

NO_WORLD = (
    "there is no world to read, since the planner was given only an observation: in a loop of "
    "your own, pass the environment too, as in pilot(observation, env)"
)


class Sight:
    """The views behind some observations. They are made when the first is read."""

    def __init__(self, views: Records | Callable[[], Records] | None) -> None:
        self._views = views

    def read(self) -> Records | None:
        if callable(self._views):
            self._views = self._views()
        return self._views


class Observation(np.ndarray[Any, Any]):
    """The scaled vector of `observation_space`, or a batch of them, a row each.

    `seen["speed"]` and `seen.speed` give an entry in SI units. `seen.names` lists the entries, and
    `seen.scene` is the scene. A slice, or the result of arithmetic, is a plain array.

    `seen.world` is the `World`: poses, sizes, the route and the lanes. A batch has one a row.
    """

    scene: ClassVar[Scene]
    names: ClassVar[tuple[str, ...]]
    _places: ClassVar[dict[str, tuple[int, float]]]
    _source: tuple[Sight, Any] = Sight(None), 0  # and its row or rows there

    @cached_property
    def world(self) -> Any:
        sight, rows = self._source
        if (views := sight.read()) is None:
            raise InputError(NO_WORLD)
        if self.ndim == 1:
            return World(self.scene, views, rows)
        return tuple(World(self.scene, views, row) for row in rows.tolist())

    def __deepcopy__(self, memo: Any) -> Any:
        twin = self.copy()
        twin._source = self._source
        return twin

    def __getitem__(self, key: Any) -> Any:
        if not isinstance(key, str):
            return self.view(np.ndarray)[key]
        index, scale = self._places.get(key) or self._places[check_choice("entry", key, self.names)]
        return self.item(index) * scale if self.ndim == 1 else self[..., index] * scale

    def __getattr__(self, name: str) -> Any:
        try:
            return self[name]
        except InputError as error:
            raise AttributeError(str(error)) from None

    def __array_wrap__(self, array: Any, context: Any = None, scalar: bool = False, /) -> Any:
        return array.view(np.ndarray)[()] if scalar else array.view(np.ndarray)

    def __reduce_ex__(self, protocol: Any) -> Any:
        return self.view(np.ndarray).__reduce_ex__(protocol)

    def __repr__(self) -> str:
        return f"Observation({ ({name: self[name] for name in self.names}) })"


def observation_type(scene: Scene) -> type[Observation]:
    """Return the class whose views name a scene's observations."""
    places = {feature.name: (n, feature.scale) for n, feature in enumerate(scene.features)}
    members = {"scene": scene, "names": tuple(places), "_places": places}
    return type("Observation", (Observation,), members)
