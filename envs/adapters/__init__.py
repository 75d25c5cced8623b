"""A scene as Gymnasium, PettingZoo and SB3 expect it, all over one batch of `Episodes`."""
