"""The commands, from start to end: campaign, search, replay, the CI gate, and the fix."""
