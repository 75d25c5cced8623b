"""Where road users start: at random, at given places, or as recorded."""
