"""Road maps: lanes and their rules, what follows from them, and a reader for each format."""
