"""Traffic whose speed a trained network chooses, in one of several driving styles."""

import numpy as np

from closecall.agents.learned.network import Networks
from closecall.agents.road_map import driving
from closecall.agents.road_map.traffic import NOTE, Rules
from closecall.envs.core.world import CYCLIST, TRUCK, Worlds
from closecall.envs.errors import InputError
from closecall.envs.jit.arrays import Ints, Keys, Record, Records, Singles
from closecall.envs.jit.kernels import helper, kernel
from closecall.envs.jit.threads import parallel_for
from closecall.envs.physics.geometry import clip
from closecall.envs.scenes.road_map import RoadScene
from closecall.envs.scenes.road_map import tables as t

# The network's inputs. A `…_BRAKING` is the braking needed for something, over `HARD`, and a
# `…_NEAR` falls from 1 to 0 with its distance.
(
    SPEED,
    PACE,
    OVER_PACE,
    HEAVY,
    CYCLING,
    LEADER_NEAR,
    LEADER_BRAKING,
    CLOSING,
    HEADWAY,
    CLEARANCE,
    LINE_NEAR,
    LINE_BRAKING,
    YELLOW,
    GATE_NEAR,
    GATE_BRAKING,
    MARGIN,
    BLOCKED_NEAR,
    BLOCKED_BRAKING,
    CHANGE_BRAKING,
) = range(INPUTS := 19)
HARD, FAST, SECONDS = 4.0, 16.0, 2.0  # m/s², m/s and s by which the inputs are divided
_STALLED = 3.0  # s
_NEAR = 3.0  # m at which a `…_NEAR` is a half


class Diverse(Rules):
    """Every vehicle of a world drives in one style, which the case's variant picks.

    The network acts along the route. Steering, lane changes and pedestrians are as in `Rules`.
    """

    def __init__(self, scene: RoadScene, networks: Networks, name: str = "diverse") -> None:
        super().__init__(scene)
        networks.check_shape(name, len(networks), INPUTS, 1)
        self._networks, self.name, self.variants = networks, name, len(networks)
        self.card = networks.card

    def memory(self, keys: Keys, variants: Ints) -> Records:
        memory = super().memory(keys, variants)
        memory["variant"] = variants
        return memory

    def act(self, observations: Singles, memory: Records) -> Singles:
        raise InputError(f"{self.name} needs the world view, and has only an observation")

    def act_in_world(self, worlds: Worlds, observations: Singles, memory: Records) -> Singles:
        variants = memory["variant"].astype(np.int64)
        actions = self.drive(worlds, memory, notes := np.zeros(len(memory), NOTE))
        rows = np.flatnonzero(notes["written"])
        inputs = inputs_of(worlds, notes, rows)
        pedals = pedals_for(self._networks(inputs, variants[rows])[:, 0], inputs)
        # Whoever drives into a junction that it cannot leave may lock it for all.
        blocked = notes["blocked"][rows] < t.FAR
        pedals = np.where(blocked, np.minimum(pedals, actions[rows, 0]), pedals)
        # In training, noise ends every standstill. Here the rules do, once it has lasted.
        stalled = worlds.vehicles["waited"][:, worlds.seats].ravel()[rows] > _STALLED
        actions[rows, 0] = np.where(stalled, np.maximum(pedals, actions[rows, 0]), pedals)
        return actions


def pedals_for(wishes: Singles, inputs: Singles) -> Singles:
    """Return the pedals for the network's outputs. Gentle braking gets more of their range.

    Whatever its style, a driver brakes fully once it needs hard braking for somebody.
    """
    wishes = wishes.clip(-1, 1)
    urgent = np.maximum(inputs[:, LEADER_BRAKING], inputs[:, BLOCKED_BRAKING]) > 1.0
    urgent |= (inputs[:, CLEARANCE] > 0.85) & (inputs[:, SPEED] > 0.0)
    return np.where(urgent, -1, np.where(wishes < 0, wishes * (1 - wishes) / 2, wishes))


def inputs_of(worlds: Worlds, notes: Records, rows: Ints) -> Singles:
    """Return the network's inputs for some rows."""
    inputs = np.empty((len(rows), INPUTS), np.float32)
    parallel_for(_inputs, len(rows), 512, worlds.vehicles, worlds.seats, notes, rows, inputs)
    return inputs


@helper
def _nearness(distance: float) -> float:
    return _NEAR / (_NEAR + max(distance, 0.0)) if distance < driving.NOWHERE else 0.0


@helper
def _braking(distance: float, speed: float, its_speed: float) -> float:
    """Return the braking that stops a metre short of something, which may itself be stopping."""
    needed = (speed**2 - its_speed * abs(its_speed)) / (2 * max(distance - 1.0, 0.05))
    return clip(needed / HARD, 0.0, 2.0) if distance < driving.NOWHERE else 0.0


@helper
def _describe(car: Record, seen: Record, out: Singles) -> None:
    speed, gap, leader_speed = car.speed, seen.gap, seen.leader_speed
    out[SPEED], out[PACE] = speed / FAST, seen.pace / FAST
    out[OVER_PACE] = clip(2 * (speed / max(seen.pace, 1.0) - 1), -2.0, 2.0)
    out[HEAVY], out[CYCLING] = car.kind == TRUCK, car.kind == CYCLIST
    out[LEADER_NEAR], out[LEADER_BRAKING] = _nearness(gap), _braking(gap, speed, leader_speed)
    out[CLOSING] = clip((speed - leader_speed) / (max(gap, 0.0) + 1) * SECONDS, -1.0, 2.0)
    out[HEADWAY] = min((gap - 2.0) / max(speed, 1.0) / SECONDS, 2.0)
    out[CLEARANCE] = max(1 - car.clearance / 3, 0.0)
    out[LINE_NEAR], out[LINE_BRAKING] = _nearness(seen.line), _braking(seen.line, speed, 0.0)
    out[YELLOW] = seen.light == t.YELLOW
    gate = seen.gate if seen.margin < 2 * SECONDS else t.FAR
    out[GATE_NEAR], out[GATE_BRAKING] = _nearness(gate), _braking(gate, speed, 0.0)
    out[MARGIN] = clip(seen.margin / SECONDS, -1.0, 2.0)
    out[BLOCKED_NEAR] = _nearness(seen.blocked)
    out[BLOCKED_BRAKING] = _braking(seen.blocked, speed, 0.0)
    out[CHANGE_BRAKING] = clip(-seen.most / HARD, -0.5, 2.0)


@kernel
def _inputs(
    first: int,
    end: int,
    vehicles: Records,
    seats: Ints,
    notes: Records,
    rows: Ints,
    inputs: Singles,
) -> None:
    for place in range(first, end):
        world, seat = divmod(rows[place], len(seats))
        _describe(vehicles[world, seats[seat]], notes[rows[place]], inputs[place])
