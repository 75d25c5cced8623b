"""Recipe `threat`: the networks that the greedy-safe policy follows."""
