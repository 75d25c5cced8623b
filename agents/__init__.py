"""Drivers: rule-based planners, compiled networks, and adapters for users' planners."""
