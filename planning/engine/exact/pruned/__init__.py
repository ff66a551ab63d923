"""The step `exact (pruned)`: dynamic programming over the states that prices cannot rule out."""
