"""Meta-actions: each changes a target lane or speed, and a controller drives to the targets."""

import numpy as np

from closecall.envs.core.scene import Feature
from closecall.envs.jit.arrays import Ints, Record, Records, Singles
from closecall.envs.jit.kernels import helper, kernel
from closecall.envs.physics.bicycle import pedal_for
from closecall.envs.physics.geometry import clip
from closecall.envs.scenes.road_map.perception import observation as o
from closecall.envs.scenes.road_map.steering import OVER, wheel_for
from closecall.envs.scenes.road_map.users import NONE

RESPONSE = 0.5  # s in which it closes in on its target speed

FAST = 16.0
FEATURES = (Feature("target_speed", FAST, 128.0), Feature("target_side", 1.0, 1.0))
TARGETS = np.dtype([("speed", "f8"), ("side", "i4"), ("is_set", "i4")])


@helper
def _targets(car: Record, step: int, kept: Record) -> tuple[float, int]:
    """Return the target speed, and the side of a change under way. At first it goes on as it is."""
    return (kept.speed, int(kept.side)) if kept.is_set and step else (car.speed, 0)


@kernel
def observe(vehicles: Records, steps: Ints, seats: Ints, memory: Records, out: Singles) -> None:
    """Write each row's `FEATURES`."""
    for row, kept in enumerate(memory):
        world, place = divmod(row, len(seats))
        speed, side = _targets(vehicles[world, seats[place]], steps[world], kept)
        out[row, 0], out[row, 1] = min(speed, 128.0) / FAST, side


@kernel
def follow(
    vehicles: Records,
    steps: Ints,
    seats: Ints,
    vectors: Singles,
    commands: Singles,
    memory: Records,
    rules: Records,
    lanes: Records,
    controls: Singles,
) -> None:
    """Add each row's side and change of speed to its targets, and write the controls for them."""
    for row, kept in enumerate(memory):
        world, place = divmod(row, len(seats))
        car = vehicles[world, seats[place]]
        limits, lane = rules[car.kind], lanes[car.lane]
        speed, side = _targets(car, steps[world], kept)
        speed = clip(speed + commands[row, 1], 0.0, limits.max_speed)
        side = min(max(side + int(commands[row, 0]), -1), 1)  # the other side calls a change off
        # Once across the line it is on the far side of its new lane, and steers to that centre.
        if side * car.offset < -OVER or (lane.left if side > 0 else lane.right) == NONE:
            side = 0
        kept.speed, kept.side, kept.is_set = speed, side, 1

        ahead = vectors[row, o.AIM_AHEAD] * o.SCALES[o.AIM_AHEAD]
        left = vectors[row, o.AIM_LEFT] * o.SCALES[o.AIM_LEFT]
        wheel = wheel_for(ahead, left, car.offset, car.speed, float(side), car.kind, limits)
        pedal = pedal_for((speed - car.speed) / max(RESPONSE, limits.dt), limits)
        controls[row, 0], controls[row, 1] = pedal, wheel
