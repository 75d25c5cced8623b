"""Measures of an episode: time to collision, cost, progress and comfort. And intervals."""
