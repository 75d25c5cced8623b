"""Recipe `diverse`: many ways of driving through the intersection, all of them competent."""
