"""What a planner may return in SI units, and the tracker that follows a trajectory."""

from closecall.agents.plans.outputs import Control, Waypoints
from closecall.agents.plans.tracker import Tracker

__all__ = ["Control", "Tracker", "Waypoints"]
