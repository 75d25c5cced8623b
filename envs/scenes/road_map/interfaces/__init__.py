"""The observations and actions that a learner may choose on a map, and their spaces."""

from functools import cached_property
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Dict, Space

from closecall.envs.core.interface import Interface, Seats
from closecall.envs.core.scene import Feature, vector_space
from closecall.envs.jit.arrays import Ints, Records, Singles
from closecall.envs.jit.threads import parallel_for
from closecall.envs.scenes.road_map.interfaces import birds_eye, lidar, meta, sets
from closecall.envs.scenes.road_map.interfaces.pieces import pieces_of
from closecall.envs.scenes.road_map.perception import observation as o

# The entries of the vector that say nothing of other road users.
_OWN_NAMES = (
    "speed steering kind offset heading_error lane_width speed_limit goal_distance change_side "
    "change_room aim_ahead aim_left pace line light"
)
_NAMES = [feature.name for feature in o.FEATURES]
OWN = np.array([*map(_NAMES.index, _OWN_NAMES.split()), *range(o.ROUTE, o.OTHERS)])
_GRAIN = 8  # worlds


class RoadInterface(Interface):
    """The `observation` and the `action_type` of a `RoadScene`."""

    def __init__(self, scene: Any) -> None:
        self._scene, self._is_meta = scene, scene.action_type == "meta"
        self._entries = np.arange(len(o.FEATURES)) if scene.observation == "vector" else OWN

    @property
    def features(self) -> tuple[Feature, ...]:
        """The entries of a flat observation, or of the `ego` among sets."""
        own = (*(o.FEATURES[n] for n in self._entries), *(meta.FEATURES if self._is_meta else ()))
        return own + (lidar.FEATURES if self._scene.observation == "lidar" else ())

    def observation_space(self) -> Space[Any]:
        """Return a new space for one road user's observation."""
        if self._scene.observation == "birds-eye":
            return Box(0, 255, birds_eye.shape(self._is_meta), np.uint8)
        if self._scene.observation == "sets":
            users = _table_space(sets.USER_FEATURES, sets.USERS)
            lanes = _table_space(sets.POINT_FEATURES, sets.POINTS)
            return Dict(ego=vector_space(self.features), vehicles=users, lanes=lanes)
        return vector_space(self.features)

    def memory(self, rows: int) -> Records:
        return np.zeros(rows, meta.TARGETS if self._is_meta else np.uint8)

    def controls(
        self, seats: Seats, vectors: Singles, commands: Singles, memory: Records
    ) -> Singles:
        if not self._is_meta:
            return commands
        controls, scene = np.empty((len(memory), 2), np.float32), self._scene
        rows = np.ascontiguousarray(vectors), np.ascontiguousarray(commands), memory
        meta.follow(*seats, *rows, scene.rules, scene.ground.network.lanes, controls)
        return controls

    def observe(self, seats: Seats, vectors: Singles, memory: Records) -> Any:
        kind, rows = self._scene.observation, len(memory)
        cars, _, places = seats
        targets = np.empty((rows, len(meta.FEATURES) * self._is_meta), np.float32)
        if self._is_meta:
            meta.observe(*seats, memory, targets)
        if kind == "birds-eye":
            return self._images(cars, places, vectors, targets)
        own = [vectors.take(self._entries, axis=1), targets]
        if kind == "lidar":
            own.append(np.empty((rows, len(lidar.FEATURES)), np.float32))
            parallel_for(lidar.scan, len(cars), _GRAIN, cars, places, own[-1])
        if kind != "sets":
            return np.concatenate(own, axis=1)
        users = np.zeros((rows, sets.USERS, len(sets.USER_FEATURES)), np.float32)
        lanes = np.zeros((rows, sets.POINTS, len(sets.POINT_FEATURES)), np.float32)
        parallel_for(sets.gather, len(cars), _GRAIN, cars, places, self._points, users, lanes)
        return {"ego": np.concatenate(own, axis=1), "vehicles": users, "lanes": lanes}

    def _images(self, cars: Records, seats: Ints, vectors: Singles, targets: Singles) -> Any:
        scene = self._scene
        images = np.zeros((len(vectors), *birds_eye.shape(self._is_meta)), np.uint8)
        reach = birds_eye.SIZE * scene.pixel_size
        routes = scene.lane_routes(cars.take(seats, axis=1).ravel(), reach)
        rows = routes, np.ascontiguousarray(vectors), targets, images
        setting = self._pieces, scene.pixel_size
        parallel_for(birds_eye.draw, len(cars), _GRAIN, cars, seats, *setting, *rows)
        return images

    @cached_property
    def _pieces(self) -> Records:
        return pieces_of(self._scene.road_map)

    @cached_property
    def _points(self) -> Records:
        return np.asarray(self._pieces[self._pieces["is_point"] == 1])


def _table_space(features: tuple[Feature, ...], rows: int) -> Space[Any]:
    bounds = np.tile(vector_space(features).high, (rows, 1))
    return Box(-bounds, bounds)
