"""Random families of instances, and studies of approximation ratios."""
