"""Drivers on a lane graph: the human policy, the adversary that stays near it, and a planner."""

import math
from types import MappingProxyType

import numpy as np

from closecall.agents.baselines import Stochastic, next_key
from closecall.agents.learned.network import Networks
from closecall.envs.core.driver import Parameter, Tunable
from closecall.envs.errors import check_number
from closecall.envs.jit.arrays import Floats, Records, Singles
from closecall.envs.jit.intrinsics import copy, count_ones
from closecall.envs.jit.kernels import inner, kernel
from closecall.envs.jit.rng import uniform
from closecall.envs.jit.simd import Vector, convert, exp, most, put, take, total
from closecall.envs.jit.threads import parallel_for
from closecall.envs.physics.giving_way import safe_speed
from closecall.envs.scenes.lane_graph import LaneGraph
from closecall.envs.scenes.lane_graph import risk as r
from closecall.envs.scenes.lane_graph.dynamics import HARDEST
from closecall.envs.scenes.lane_graph.scene import ACTIONS

REACTION = 0.3  # s that ordinary traffic allows itself, beyond the tick
SIDE_GAP = 3.0  # m that it needs to change lane, beyond what the difference in speed takes
_BLOCK = 16  # rows that are sampled stage by stage, so that none waits for its own last result


def log_chances(logits: Singles) -> Floats:
    from scipy.special import log_softmax  # slow to import, and driving does not need it

    return (
        np.asarray(log_softmax(logits.astype(float), axis=1))
        if len(logits)
        else np.empty(logits.shape)
    )


class Human(Stochastic):
    """Samples p(acceleration, lane change | risk), as learnt with the scene's graph."""

    name, drives = "human", LaneGraph

    def __init__(self, scene: LaneGraph) -> None:
        self._scene, self.card = scene, scene.lanes.card
        self.networks = Networks.from_tensors(scene.lanes.policy)
        self.networks.check_shape("the human policy", 1, len(scene.features), len(scene.controls))

    def logits(self, observations: Singles) -> Singles:
        return self.networks(observations, np.zeros(len(observations), np.int64))

    def log_chances(self, observations: Singles) -> Floats:
        """Return the logarithm of each action's chance."""
        return log_chances(self.logits(observations))

    def act(self, observations: Singles, memory: Records) -> Singles:
        actions, controls = np.empty((len(observations), 2), np.float32), self._scene.controls
        parallel_for(
            _sample, len(actions), 64, self.logits(observations), memory, controls, actions
        )
        return actions


class Ordinary(Human):
    """The human policy on `-v1`: never too fast to stop, and it changes lane only into a gap."""

    def act(self, observations: Singles, memory: Records) -> Singles:
        actions = super().act(observations, memory)
        _protect(observations, self._scene.dt, actions)
        return actions


class Adversary(Human):
    """A policy that seeks risk, pulled back toward the human one as far as its bound requires.

    Args:
        scene: Its graph gives the human policy.
        networks: From the recipe `adversary`.
        bound: The greatest KL divergence from the human policy in any state, in nats. By default,
            the one for which it was trained.
    """

    name = "adversary"

    def __init__(self, scene: LaneGraph, networks: Networks, bound: float | None = None) -> None:
        super().__init__(scene)
        networks.check_shape(self.name, 1, len(scene.features), len(scene.controls))
        self._own, self.card = networks, networks.card
        trained_for = networks.card.get("scores", {}).get("bound")
        self.bound = check_number("bound", trained_for if bound is None else bound, 0, 100)

    def logits(self, observations: Singles) -> Singles:
        own = self._own(observations, np.zeros(len(observations), np.int64))
        parallel_for(_pull_back, len(own), 32, super().logits(observations), self.bound, own)
        return own


class Cautious(Tunable):
    """IDM along the planned path. It changes lane when its exit calls for that and there is room.

    Args:
        scene: Where it drives.
        theta: Values for any of the parameters: IDM's desired `speed`, `headway`, `jam_gap` and
            `deceleration`, and the `side_gap` that a lane change needs.
    """

    name, drives = "cautious", LaneGraph
    parameters = MappingProxyType(
        {
            "speed": Parameter(3.0, 30.0),
            "headway": Parameter(0.3, 3.0),
            "jam_gap": Parameter(0.5, 6.0),
            "deceleration": Parameter(0.5, 4.0),
            "side_gap": Parameter(0.0, 30.0),
        }
    )

    def __init__(self, scene: LaneGraph, **theta: float) -> None:
        defaults = {"speed": 13.0, "headway": 1.2, "jam_gap": 2.0, "deceleration": 2.0}
        super().__init__(**defaults | {"side_gap": 8.0} | theta)

    def act(self, observations: Singles, memory: Records) -> Singles:
        return _follow(observations, memory)


@kernel
def _sample(
    first: int, end: int, logits: Singles, memory: Records, controls: Singles, actions: Singles
) -> None:
    sums = np.empty((_BLOCK, ACTIONS))
    for start in range(first, end, _BLOCK):
        rows = min(_BLOCK, end - start)
        for n in range(rows):
            own = take(logits[start + n], 0, ACTIONS)
            # Rounded to the logits' precision, on which the draws of stored runs depend
            weights = convert(exp(convert(own - most(own), np.float64)), np.float32)
            put(sums[n], 0, convert(weights, np.float64))
        for n in range(rows):
            for action in range(1, ACTIONS):
                sums[n, action] += sums[n, action - 1]
        for n in range(rows):
            draw = sums[n, -1] * uniform(next_key(memory[start + n]), 0)
            chosen = min(count_ones(take(sums[n], 0, ACTIONS) <= draw), ACTIONS - 1)
            copy(controls[chosen], actions[start + n], actions.shape[1])


@inner
def _protect(observations: Singles, dt: float, actions: Singles) -> None:
    for row, seen in enumerate(observations):
        speed, gap = seen[r.SPEED] * r.FAST, seen[r.GAP] * r.FAR
        fastest = safe_speed(gap, speed - seen[r.CLOSING] * r.FAST, HARDEST, REACTION + dt)
        most = max(np.floor((fastest - speed) / dt), -HARDEST)
        actions[row, 0] = min(actions[row, 0], most / HARDEST)
        at = r.LEFT_AT if actions[row, 1] > 0.0 else r.RIGHT_AT
        closing = max(seen[at + r.SIDE_CLOSING] * r.FAST, 0.0)
        needed = SIDE_GAP + speed * REACTION + closing * (speed + closing / 2) / HARDEST
        if seen[at + r.SIDE_GAP] * r.FAR < needed:
            actions[row, 1] = 0.0


@inner
def _divergence(human: Vector, shift: Vector, log_total: float) -> float:
    """Return the KL divergence from the human policy of logits that are shifted from its own."""
    top = most(human + shift)
    weights = exp(human + shift - top)
    whole = total(weights)
    return float(total(weights * shift) / whole - top - math.log(whole) + log_total)


@kernel
def _pull_back(first: int, end: int, humans: Singles, bound: float, owns: Singles) -> None:
    for row in range(first, end):
        logits = take(humans[row], 0, ACTIONS)
        human = convert(logits, np.float64)
        shift = convert(take(owns[row], 0, ACTIONS) - logits, np.float64)
        log_total = -_divergence(human, 0.0 * shift, 0.0)
        if _divergence(human, shift, log_total) > bound:
            low, high = 0.0, 1.0
            for _ in range(7):  # the divergence grows with the share
                share = (low + high) / 2
                within = _divergence(human, share * shift, log_total) <= bound
                low, high = (share, high) if within else (low, share)
            put(owns[row], 0, convert(human + low * shift, np.float32))


@kernel
def _follow(observations: Singles, memory: Records) -> Singles:
    actions, most = np.zeros((len(observations), 2), np.float32), 2.0  # m/s²
    for row, seen in enumerate(observations):
        theta, speed = memory[row], seen[r.SPEED] * r.FAST
        braking = speed * seen[r.CLOSING] * r.FAST / (2 * math.sqrt(most * theta.deceleration))
        wanted = theta.jam_gap + max(0.0, speed * theta.headway + braking)
        share = 1 - (speed / theta.speed) ** 4 - (wanted / (seen[r.GAP] * r.FAR)) ** 2
        actions[row, 0] = max(most * share / HARDEST, -1.0)
        for side, at in ((1.0, r.LEFT_AT), (-1.0, r.RIGHT_AT)):
            room = seen[at + r.SIDE_GAP] * r.FAR - max(0.0, seen[at + r.SIDE_CLOSING] * r.FAST)
            if seen[at + r.WISH] > 0.5 and room > theta.side_gap:
                actions[row, 1] = side
    return actions
