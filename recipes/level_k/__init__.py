"""Recipe `level-k`: the double helix of merging drivers."""
