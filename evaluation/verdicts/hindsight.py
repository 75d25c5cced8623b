"""Search the ego's action sequences for an escape, in the true simulator.

The search knows the future, so what it finds proves that an escape exists, and not that a planner
could have seen it. A plan is (ticks, controls), with NaN where the ego brakes to a halt.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from closecall.agents.scripted import Scripted, menu
from closecall.envs.core.simulator import Simulator
from closecall.envs.core.state import State, Status
from closecall.envs.jit.arrays import Floats, Ints, Keys, Mask, Singles
from closecall.envs.jit.kernels import kernel
from closecall.envs.jit.rng import child, children, uniform

LONGEST = 400  # ticks in a plan
BROOD, ELITE = 48, 4  # plans tried in a round, and those that the next one builds on
_HOLDS = (1.5, 0.5)  # of the time to the crash, for which the first plans hold one action


def escaped(final: State, ego: int) -> Mask:
    """Tell which finished reruns are escapes. A crash never is, even one that is no failure."""
    egos = final.vehicles[:, ego]
    return np.asarray(~egos["failed"] & ~np.isin(egos["status"], (Status.COLLISION, Status.WALL)))


@dataclass(frozen=True)
class Hindsight:
    """Tries braking, then each action held, then `rounds` generations of edits to the best plans.

    What it finds for a world depends on that world alone.
    """

    simulator: Simulator
    rounds: int

    def follow(self, state: State, plans: Singles) -> tuple[Simulator, State]:
        """Return a simulator and worlds in which the egos follow these plans."""
        return self.simulator.hand_over(state, Scripted(self.simulator.scene, plans))

    def search(self, state: State, failed_at: Ints) -> dict[int, Singles]:
        """Return a plan that escapes for each row where one was found."""
        scene, found = self.simulator.scene, dict[int, Singles]()
        choices, rows = menu(scene), np.arange(len(state))
        shape = min(scene.max_steps, LONGEST), choices.shape[1]
        keys = children(state.keys, state.steps + scene.vehicles)  # past the vehicles' own keys
        elite, lives = np.empty((len(rows), 0, *shape), np.float32), np.empty((len(rows), 0))
        for number in range(-len(_HOLDS) - 1, self.rounds):
            if not len(rows):
                break
            if number < -len(_HOLDS):
                brood = np.full((len(rows), 1, *shape), np.nan, np.float32)
            elif number < 0:
                ticks = np.ceil((failed_at - state.steps)[rows] * _HOLDS[number])
                held = np.arange(shape[0]) < ticks[:, None]
                brood = np.where(held[:, None, :, None], choices[:, None], np.float32(np.nan))
            else:
                brood = np.empty((len(rows), BROOD, *shape), np.float32)
                _breed(elite, lives, keys[rows], number, choices, scene.dt, brood)
            safe, lived = self._try(state.take(rows.repeat(brood.shape[1])), brood)
            for place in np.flatnonzero(safe.any(axis=1)):
                found[int(rows[place])] = _trimmed(brood[place, safe[place].argmax()])

            left = ~safe.any(axis=1)
            plans, lives = np.hstack([brood[left], elite[left]]), np.hstack([lived, lives])[left]
            best = np.argsort(-lives, axis=1, kind="stable")[:, :ELITE]
            each = np.arange(len(best))[:, None]
            rows, elite, lives = rows[left], plans[each, best], lives[each, best]
        return found

    def _try(self, state: State, brood: Singles) -> tuple[Mask, Floats]:
        """Return which plans escape, and the ticks for which each lasted."""
        simulator, start = self.follow(state, brood.reshape(-1, *brood.shape[2:]))
        final, ego = simulator.run(start), simulator.ego
        egos = final.vehicles[:, ego]
        others = final.vehicles[np.arange(len(final)), egos["struck"]]
        # Of two crashes in one tick, the one that only grazes is the nearer to an escape.
        apart = np.hypot(others["x"] - egos["x"], others["y"] - egos["y"]) * (egos["struck"] >= 0)
        lived = final.steps - state.steps + apart / (1 + apart)
        return escaped(final, ego).reshape(brood.shape[:2]), lived.reshape(brood.shape[:2])

    def last_moments(
        self, state_at: Callable[[Ints, Ints], State], failed_at: Ints, tried: Ints, safe: Mask
    ) -> tuple[Ints, dict[int, Singles]]:
        """Return the last step from which each failure was escaped, or -1, and the new plans.

        Whoever can escape from one step can from the one before, by doing as the planner did. So
        this bisects, and where the rewind was not enough it first doubles the way back.

        Args:
            state_at: Returns some rows' worlds as they were at some steps.
            failed_at: The steps of the failures.
            tried: The steps from which the verdicts set out.
            safe: Whether an escape is known from there.
        """
        low, high = np.where(safe, tried, -1), np.where(safe, failed_at, tried)
        plans: dict[int, Singles] = {}
        while len(rows := np.flatnonzero(high - low > 1)):
            back = np.maximum(2 * high - failed_at, 0)
            steps = np.where(low < 0, back, (low + high) // 2)[rows]
            found = self.search(state_at(rows, steps), failed_at[rows])
            for place, row in enumerate(rows.tolist()):
                (low if place in found else high)[row] = steps[place]
            plans |= {int(rows[place]): plan for place, plan in found.items()}
        return low, plans


def stacked(plans: list[Singles], controls: int) -> Singles:
    """Return plans of different lengths as one array."""
    stack = np.full((len(plans), max(map(len, plans), default=0), controls), np.nan, np.float32)
    for row, plan in enumerate(plans):
        stack[row, : len(plan)] = plan
    return stack


def _trimmed(plan: Singles) -> Singles:
    return plan[: np.flatnonzero(~np.isnan(plan[:, 0])).max(initial=-1) + 1].copy()


@kernel
def _breed(
    elite: Singles, lives: Floats, keys: Keys, number: int, menu: Singles, dt: float, brood: Singles
) -> None:
    """Paint over a few stretches of each parent, most often in the seconds before it crashed."""
    worlds, members, ticks, controls = brood.shape
    for world in range(worlds):
        for member in range(members):
            key, parent = child(child(keys[world], number), member), member % elite.shape[1]
            plan, life, blank = brood[world, member], lives[world, parent], member >= members * 0.75
            for tick in range(ticks):
                for control in range(controls):
                    plan[tick, control] = math.nan if blank else elite[world, parent, tick, control]
            for edit in range(1 + int(3 * uniform(key, 0) ** 2) + blank):
                _paint(plan, child(key, 1 + edit), life, menu, dt)


@kernel
def _paint(plan: Singles, key: np.uint64, life: float, menu: Singles, dt: float) -> None:
    first = int(max(0.0, life - (0.3 + 6 * uniform(key, 0) ** 2) / dt))
    length = 1 + int(0.1 * 60 ** uniform(key, 1) / dt)
    choice, style = menu[int(uniform(key, 2) * len(menu))], uniform(key, 3)
    for tick in range(first, min(first + length, len(plan))):
        for control in range(len(choice)):
            # A swerve steers back for its second half, and so ends as it pointed before.
            back = style < 0.4 and control > 0 and 2 * (tick - first) >= length
            plan[tick, control] = math.nan if style > 0.9 else choice[control] * (1 - 2 * back)
