"""Bodies and their motion: geometry, the bicycle model, collisions, and how an episode ends."""
