"""What is written to disk: atomic files, trajectories, the table of cases, and the run."""
