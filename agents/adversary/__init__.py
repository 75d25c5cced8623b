"""Ordinary traffic in which a road user or two make a mistake at the worst moment for the ego."""

from closecall.agents.adversary.driver import Opportunist

__all__ = ["Opportunist"]
