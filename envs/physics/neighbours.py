"""Other vehicles as an observation lists them: in the observer's frame, nearest first."""

import math

from closecall.envs.core.scene import Feature
from closecall.envs.jit.arrays import Floats, Ints, Record, Records, Singles
from closecall.envs.jit.kernels import inner
from closecall.envs.physics.geometry import into_frame

PRESENT, OTHER_X, OTHER_Y, OTHER_COS, OTHER_SIN, OTHER_SPEED = range(6)
MAX_DISTANCE, MAX_SPEED = 512.0, 64.0


def neighbour_features(far: float, fast: float) -> tuple[Feature, ...]:
    """Return the entries of one neighbour, given the scales of distance and speed."""
    return (
        Feature("present", 1.0, 1.0),
        Feature("x", far, MAX_DISTANCE),
        Feature("y", far, MAX_DISTANCE),
        Feature("cos", 1.0, 1.0),
        Feature("sin", 1.0, 1.0),
        Feature("speed", fast, MAX_SPEED),
    )


def numbered(entries: tuple[Feature, ...], places: int) -> tuple[Feature, ...]:
    """Return the entries of each place in the list: near1_x, and so on."""
    return tuple(f._replace(name=f"near{n + 1}_{f.name}") for n in range(places) for f in entries)


@inner
def sort_others(cars: Records, index: int, distances: Floats, nearest: Ints) -> int:
    """Put the other vehicles on the road in `nearest`, by distance, and return their number."""
    car, found = cars[index], 0
    for candidate in range(len(cars)):
        other = cars[candidate]
        if candidate != index and other.present:
            distance = math.sqrt((other.x - car.x) ** 2 + (other.y - car.y) ** 2)
            rank = found
            while rank > 0 and distances[rank - 1] > distance:
                distances[rank], nearest[rank] = distances[rank - 1], nearest[rank - 1]
                rank -= 1
            distances[rank], nearest[rank] = distance, candidate
            found += 1
    return found


@inner
def write_neighbour(
    seen: Singles, at: int, car: Record, other: Record, far: float, fast: float
) -> None:
    """Write `other`, as `car` sees it, into an observation from the entry `at` on."""
    x, y = into_frame(other.x - car.x, other.y - car.y, car.cos, car.sin)
    cos, sin = into_frame(other.cos, other.sin, car.cos, car.sin)
    seen[at + PRESENT] = 1.0
    seen[at + OTHER_X], seen[at + OTHER_Y] = x / far, y / far
    seen[at + OTHER_COS], seen[at + OTHER_SIN] = cos, sin
    seen[at + OTHER_SPEED] = other.speed / fast


@inner
def finish(seen: Singles, written: int, bounds: Singles) -> None:
    """Clip what was written of an observation, and clear the rest."""
    for at in range(written):
        seen[at] = min(max(seen[at], -bounds[at]), bounds[at])
    for at in range(written, len(seen)):
        seen[at] = 0.0
