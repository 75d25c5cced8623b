"""Imperfect sensors, between the world and any planner."""

from closecall.agents.sensors.sensed import Sensed, Sensors, behind_sensors

__all__ = ["Sensed", "Sensors", "behind_sensors"]
