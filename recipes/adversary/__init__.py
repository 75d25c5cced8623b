"""Recipe `adversary`: traffic that learns what makes a planner crash."""
