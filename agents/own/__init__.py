"""A user's own planner as a driver, and the guard that keeps its faults to one case each."""
