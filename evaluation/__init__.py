"""Choose cases, simulate, keep the failures, rewind and judge them, and report."""
