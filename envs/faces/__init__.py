"""The Gymnasium, PettingZoo and SB3 faces of a scene, all over one batch of `Episodes`."""
