"""The planner that drives the recorded track of the vehicle whose place the ego has taken."""

import numpy as np

from closecall.envs.core.driver import Driver
from closecall.envs.core.world import Worlds
from closecall.envs.errors import InputError
from closecall.envs.jit.arrays import Records, Singles
from closecall.envs.scenes.road_map import MapScene

_AIM_SECONDS, _AIM_METRES = 0.4, 1.5  # ahead on the track, at the least
_STIFFNESS, _DAMPING = 16.0, 8.0  # of the spring that holds it to its place along the track


class OwnTrack(Driver):
    """Keeps to the track with the pedal and the wheel, looking at nobody. Then it stops."""

    name, drives = "own-track", MapScene
    reads_world, observes = True, False

    def __init__(self, scene: MapScene) -> None:
        self._scene = scene

    def act(self, observations: Singles, memory: Records) -> Singles:
        raise InputError("own-track reads the world, and cannot drive from observations")

    def act_in_world(self, worlds: Worlds, observations: Singles, memory: Records) -> Singles:
        scene, cars = self._scene, worlds.vehicles[:, worlds.seats[0]]
        if (cars["last_pose"] == 0).any():
            raise InputError(
                'own-track needs `recorded` traffic, and the option ego: an id or "any"'
            )
        poses, row = scene.stage.poses, cars["enters"] + worlds.steps

        def seen(ticks: int) -> tuple[Records, Records]:
            pose = poses[np.minimum(row + ticks, cars["last_pose"])]
            dx, dy = pose["x"] - cars["x"], pose["y"] - cars["y"]
            return dx * cars["cos"] + dy * cars["sin"], dy * cars["cos"] - dx * cars["sin"]

        behind, (ahead, left) = seen(0)[0], seen(max(round(_AIM_SECONDS / scene.dt), 1))
        speed = (seen(1)[0] - behind) / scene.dt
        acceleration = _STIFFNESS * behind + _DAMPING * (speed - cars["speed"])
        ahead = np.maximum(ahead, _AIM_METRES)
        sin_slip = scene.wheelbase * left / (ahead**2 + left**2 + scene.wheelbase * ahead)
        steering = np.arctan(2 * np.tan(np.arcsin(sin_slip.clip(-0.9, 0.9))))
        return scene.controls_for(cars, acceleration, steering)
