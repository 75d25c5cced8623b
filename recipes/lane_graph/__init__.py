"""Recipe `lane-graph`: a road and its drivers, learnt from tracks. It needs no torch."""
