"""A user's planner as a driver, isolated in processes so that a fault costs one case."""
