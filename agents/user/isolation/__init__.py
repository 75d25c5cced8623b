"""A user's planner in processes of its own, which keep each fault to one world."""

from closecall.agents.user.isolation.planner import IsolatedPlanner

__all__ = ["IsolatedPlanner"]
