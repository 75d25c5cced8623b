"""Traffic that gets in the ego's way, and leaves it room to brake."""

import math

import numpy as np

from closecall.agents.straight_road.drivers import stanley
from closecall.envs.core.driver import Driver
from closecall.envs.core.world import Worlds
from closecall.envs.errors import InputError
from closecall.envs.jit.arrays import Floats, Ints, Keys, Record, Records, Singles
from closecall.envs.jit.kernels import helper, kernel
from closecall.envs.jit.rng import uniforms
from closecall.envs.jit.threads import parallel_for
from closecall.envs.physics.bicycle import pedal_for
from closecall.envs.physics.geometry import clip
from closecall.envs.scenes.straight_road import Road, StraightRoad
from closecall.envs.scenes.straight_road.scene import LANE

CRUISING, GETTING_AHEAD, SLOWING = range(3)  # what a car is doing
CUTTING_SHARE = 0.8  # of the cars, which mean to cut in

# What each car draws for itself, uniformly.
HABITS = {
    "cruise": (0.85, 1.05),  # of the scene's target speed
    "due": (0.5, 4.0),  # s before which it does not cut in
    "headway": (0.6, 1.4),  # s that it leaves the ego, besides the room to match its speed
    "braking": (2.5, 5.0),  # m/s²
    "crawl": (-0.4, 0.3),  # the share of its speed that it slows to. Below 0 it stops.
    "hold": (1.5, 3.5),  # s for which it then stays so slow
}
_MEMORY = np.dtype([*((name, "f8") for name in (*HABITS, "lane", "slow")), ("phase", "i8")])

_LATEST = 9.0  # s after which nobody begins to slow, so that an ego that waits still arrives
_LEAST_GAP = 4.0  # m between bumpers
_EASY_BRAKING = 3.0  # m/s² that a lane change may ask of anybody
_SLOWEST, _FASTEST = 5.0, 22.0  # m/s while it gets ahead
_SETTLED = 0.5  # m from a lane's centre within which a change is over
_AHEAD, _START_SPEEDS = (10.0, 45.0), (10.0, 15.0)  # m and m/s, of agents that start ahead


class CutIns(Driver):
    """Cars keep their lanes, but most get ahead of the ego, move into its lane, and slow or stop.

    They do so one at a time in a lane, each at most once, and then drive on. All follow whoever is
    ahead by the intelligent driver model, and change lanes only where there is room.
    """

    name, drives = "cut-ins", Road
    reads_world, observes = True, False

    def __init__(self, scene: Road) -> None:
        self._scene = scene
        self._moves_agents = isinstance(scene, StraightRoad)  # whose own start is too far behind

    def memory(self, keys: Keys, variants: Ints) -> Records:
        memory, (cuts, *draws) = np.zeros(len(keys), _MEMORY), uniforms(keys, 1 + len(HABITS)).T
        for (name, (low, high)), draw in zip(HABITS.items(), draws, strict=True):
            memory[name] = low + (high - low) * draw
        memory["phase"] = np.where(cuts < CUTTING_SHARE, GETTING_AHEAD, CRUISING)
        return memory

    def start_vehicles(self, starts: Floats) -> Records | None:
        """Put the two agents ahead of the ego, one on each side, as their unused scripts say."""
        if not self._moves_agents:
            return None
        cars, draws = self._scene.reset(starts), self._scene.scripts(starts)[:, :, -1]
        agents = cars[:, 1:]
        ahead = np.interp(draws[..., 0], (0, 1), _AHEAD)
        agents["x"] = agents["last_x"] = cars["x"][:, :1] + ahead
        agents["y"] = agents["last_y"] = (LANE, -LANE)
        agents["speed"] = np.interp(draws[..., 3], (0, 1), _START_SPEEDS)
        return cars

    def idle_axes(self, variant: int) -> tuple[str, ...]:
        names = (axis.name for axis in self._scene.axes if not axis.name.startswith("ego"))
        return tuple(name for name in names if self._moves_agents or "start" not in name)

    def act(self, observations: Singles, memory: Records) -> Singles:
        raise InputError(f"{self.name} needs the world view, and has only an observation")

    def act_in_world(self, worlds: Worlds, observations: Singles, memory: Records) -> Singles:
        scene, count = self._scene, len(worlds.steps)
        if worlds.seats.tolist() != list(range(1, scene.vehicles)):
            raise InputError(f"{self.name} is the traffic round the ego, and cannot be the planner")
        actions = np.empty((count, len(worlds.seats), 2), np.float32)
        minds = memory.reshape(actions.shape[:2])
        road = scene.rules, scene.lanes, scene.target_speed
        parallel_for(_drive, count, 64, worlds.vehicles, worlds.steps, minds, *road, actions)
        return actions.reshape(-1, 2)


@helper
def _lane_at(y: float, lanes: int) -> float:
    """Return the y of the nearest lane's centre."""
    middle = (lanes - 1) / 2
    return (clip(np.rint(y / LANE + middle), 0.0, lanes - 1.0) - middle) * LANE


@helper
def _uses(cars: Records, minds: Records, index: int, y: float) -> bool:
    """Tell whether a vehicle is in the way on the line `y`, or is moving there."""
    car = cars[index]
    heads_there = index > 0 and abs(minds[index - 1].lane - y) < LANE / 2
    return bool(car.present and (heads_there or abs(car.y - y) < 0.75 * LANE))


@helper
def _spare_room(behind: Record, ahead: Record, headway: float) -> float:
    """Return by how much the gap between two vehicles is more than the one behind needs."""
    matching = max(behind.speed**2 - ahead.speed**2, 0.0) / (2 * _EASY_BRAKING)
    needed = _LEAST_GAP + headway * behind.speed + matching
    return float(ahead.x - behind.x - behind.length - needed)


@helper
def _lane_is_free(cars: Records, minds: Records, index: int, y: float) -> bool:
    car = cars[index]
    for number, other in enumerate(cars):
        if number != index and _uses(cars, minds, number, y):
            behind, ahead = (other, car) if other.x < car.x else (car, other)
            if _spare_room(behind, ahead, 0.4) < 0.0:
                return False
    return True


@helper
def _get_ahead(cars: Records, minds: Records, index: int, time: float, lanes: int) -> float:
    """Move on toward the place ahead of the ego, and return the speed that leads there."""
    car, own, ego = cars[index], minds[index - 1], cars[0]
    spare, aim = _spare_room(ego, car, own.headway), _lane_at(ego.y, lanes)
    its_turn = time >= own.due and abs(car.y - own.lane) < _SETTLED
    for number, other in enumerate(minds):
        is_first = other.phase == SLOWING or (other.phase == GETTING_AHEAD and number < index - 1)
        its_turn &= not (is_first and other.lane == aim)
    if time > _LATEST or not ego.present:
        own.phase = CRUISING
    elif its_turn and spare >= 0.0:
        beside = own.lane + math.copysign(LANE, aim - own.lane)
        if own.lane == aim:
            own.phase, own.slow = SLOWING, max(own.crawl, 0.0) * car.speed
        elif _lane_is_free(cars, minds, index, beside):
            own.lane = beside
    return clip(ego.speed + 0.8 * (3.0 - spare), _SLOWEST, _FASTEST)


@helper
def _crowding(cars: Records, minds: Records, index: int) -> float:
    """Return the term of the intelligent driver model for those ahead in its lanes."""
    car, worst = cars[index], 0.0
    for number, other in enumerate(cars):
        lane = minds[index - 1].lane
        if other.x > car.x and (
            _uses(cars, minds, number, car.y) or _uses(cars, minds, number, lane)
        ):
            closing = car.speed - other.speed * other.cos
            wanted = 2.0 + max(0.0, car.speed * 0.6 + car.speed * closing / 6)
            worst = max(worst, (wanted / max(other.x - car.x - car.length, 0.1)) ** 2)
    return worst


@kernel
def _drive(
    first: int,
    end: int,
    vehicles: Records,
    steps: Ints,
    memory: Records,
    rules_array: Records,
    lanes: int,
    target_speed: float,
    actions: Singles,
) -> None:
    rules = rules_array[0]
    for world in range(first, end):
        cars, minds = vehicles[world], memory[world]
        for index in range(1, len(cars) if steps[world] == 0 else 0):
            minds[index - 1].lane = _lane_at(cars[index].y, lanes)
        for index in range(1, len(cars)):
            car, own = cars[index], minds[index - 1]
            wanted, braking = own.cruise * target_speed, 2.0
            if own.phase == GETTING_AHEAD:
                wanted = _get_ahead(cars, minds, index, steps[world] * rules.dt, lanes)
            elif own.phase == SLOWING:
                wanted, braking = own.slow, own.braking
                own.hold -= rules.dt * (car.speed < own.slow + 0.5)
                own.phase = SLOWING if own.hold > 0.0 else CRUISING
            free = clip(3.0 * (wanted - car.speed), -braking, rules.max_acceleration)
            following = rules.max_acceleration * (1 - _crowding(cars, minds, index))
            wheel = stanley(own.lane - car.y, car.heading, car.speed, 1.0, rules)
            actions[world, index - 1, 0] = pedal_for(min(free, following), rules)
            actions[world, index - 1, 1] = wheel
