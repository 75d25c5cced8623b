"""The forms that a planner can have. Each answers requests where the planner runs."""
