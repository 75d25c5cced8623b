"""What is worked out once for a map: its tables, the ego's trips and where others may start."""
