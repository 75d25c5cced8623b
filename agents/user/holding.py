"""Hold each row's last output, and turn it into controls on every tick until the next."""

from typing import Any

import numpy as np

from closecall.agents.plans import Tracker
from closecall.agents.user.requests import ACTION, CONTROL, NO_PLAN, WAYPOINTS, Answers
from closecall.envs.core.scene import Scene
from closecall.envs.core.world import Worlds
from closecall.envs.errors import InputError
from closecall.envs.jit.arrays import Ints, Records, Singles

COUNTS = ("plans", "infeasible_plans", "no_plans")
_NEEDS_WORLD = (
    "Control, Waypoints and None need the ego's state, which an observation lacks: in a loop of "
    "your own, pass the environment too, as in pilot(observation, env)"
)


class Holder:
    """Works on a record for each row, of the type `layout`, which starts as zeros."""

    def __init__(self, scene: Scene) -> None:
        self._scene, self._tracker = scene, Tracker(scene)
        self.layout = np.dtype(
            [
                ("kind", "i4"),
                ("age", "i4"),  # ticks since the output came
                ("wait", "i4"),  # ticks until the planner is next asked
                *((name, "i4") for name in COUNTS),
                ("controls", "f4", (len(scene.actions),)),
                ("control", "f8", (2,)),  # acceleration and steering
                ("plan", "O"),
                ("horizon", "f8"),  # the time of its last waypoint
            ]
        )

    def take(self, held: Records, rows: Ints, answers: Answers, worlds: Worlds | None) -> None:
        """Hold the answers for some rows. With no plan, a row keeps its waypoints, if any."""
        kinds = answers.kinds
        given, none = rows[kinds != NO_PLAN], rows[kinds == NO_PLAN]
        held["kind"][given], held["age"][given] = kinds[kinds != NO_PLAN], 0
        held["controls"][rows], held["control"][rows] = answers.controls, answers.control
        held["kind"][none[held["kind"][none] != WAYPOINTS]] = NO_PLAN
        held["no_plans"][none] += 1
        if answers.plans:
            planned, plans = rows[list(answers.plans)], list(answers.plans.values())
            held["plan"][planned] = np.array(plans, object)
            held["horizon"][planned] = np.frombuffer(b"".join(plan[-24:-16] for plan in plans))
            held["plans"][planned] += 1
            infeasible = self._tracker.infeasible(_cars(worlds, planned), plans)
            held["infeasible_plans"][planned] += infeasible

    def controls(self, held: Records, worlds: Worlds | None) -> Singles:
        """Return this tick's controls. A row with no plan, or past the end of one, brakes."""
        kinds, tracker, ages = held["kind"], self._tracker, held["age"] * self._scene.dt
        kinds[(kinds == WAYPOINTS) & (ages >= held["horizon"] - 1e-9)] = NO_PLAN
        controls: Singles = held["controls"].copy()
        if len(rows := np.flatnonzero(kinds == CONTROL)):
            controls[rows] = tracker.control(_cars(worlds, rows), *held["control"][rows].T)
        if len(rows := np.flatnonzero(kinds == WAYPOINTS)):
            controls[rows] = tracker.follow(_cars(worlds, rows), held["plan"][rows], ages[rows])
        if len(rows := np.flatnonzero(kinds == NO_PLAN)):
            cars = _cars(worlds, rows)
            assert worlds is not None
            for place, seat in enumerate(worlds.seats.tolist()):
                if (own := rows % len(worlds.seats) == place).any():
                    controls[rows[own]] = tracker.stop(cars[own], seat)
        held["age"] += 1
        return controls


def only_actions(answers: Answers) -> bool:
    """Tell whether the answers need no holding, if the planner is asked again on the next tick."""
    return not np.count_nonzero(answers.kinds != ACTION)


def plan_in(held: Any) -> Any:
    """Return the waypoints that one row follows, N×3, with the times from when they were made."""
    return np.frombuffer(held["plan"] if held["kind"] == WAYPOINTS else b"").reshape(-1, 3)


def _cars(worlds: Worlds | None, rows: Ints) -> Records:
    if worlds is None:
        raise InputError(_NEEDS_WORLD)
    world, place = np.divmod(rows, len(worlds.seats))
    return worlds.vehicles.reshape(-1).take(world * worlds.vehicles.shape[1] + worlds.seats[place])
