"""The careful and competent human driver of UN Regulation 157."""

import numpy as np

from closecall.agents.reference.regulation.responding import HARDEST, Responder, Scenery
from closecall.envs.jit.arrays import Floats, Mask, Records

_EMERGENCY = 2.0  # s to a collision, under which a cut-in alarms it
_GENTLE = 1.0  # m/s²: what needs less braking than this is still too far off to matter
_MARGIN = 2.0  # m that it means to keep


class CarefulHuman(Responder):
    """Brakes hard for a lead that brakes, for an obstacle, and for a cut-in under 2 s away.

    It notices a cut-in once that overlaps its own path. The JRC's program ends a test as safe when
    the time to collision is then over 2 s, since ordinary driving is taken to cope. A planner has
    to do the coping: this one brakes as much as is needed, with no response time.
    """

    name, coasting = "careful-human", 0.4
    notes = ("was_beside", "coping", "feared")

    def _alarm(self, scenery: Scenery, memory: Records) -> Floats:
        others = scenery.others
        closing, beside = scenery.v - others["speed"], others["side_gap"] > 0
        in_path = others["seen"] & ~beside
        gaining: Mask = in_path & ((closing > 0) | (others["acceleration"] < 0))
        # One that has cut in is an ordinary lead from when the ego no longer gains on it.
        memory["was_beside"] = beside | (memory["was_beside"] & (closing > 0))
        cut_in = in_path & memory["was_beside"]
        memory["coping"] = cut_in & (memory["coping"] | (others["gap"] > _EMERGENCY * closing))
        memory["feared"] = gaining & ~cut_in & (memory["feared"] | (_needed(scenery) > _GENTLE))
        return np.asarray(HARDEST * (memory["feared"] | (cut_in & ~memory["coping"])))

    def _in_good_time(self, scenery: Scenery, memory: Records) -> Floats:
        needed = np.where(memory["coping"], _needed(scenery), 0.0).max(axis=1)
        return np.where(needed > _GENTLE, needed.clip(max=HARDEST), 0.0)


def _needed(scenery: Scenery) -> Floats:
    """Return the even braking that keeps the margin to each, who may itself brake to a stop."""
    v, others = scenery.v, scenery.others
    room, u = (others["gap"] - _MARGIN).clip(1e-3), others["speed"]
    rolls = np.where(others["acceleration"] < 0, u**2 / (-2 * others["acceleration"]), np.inf)
    return np.asarray(np.maximum((v - u).clip(0) ** 2 / (2 * room), v**2 / (2 * (room + rolls))))
