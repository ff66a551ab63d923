"""The step `ExactPruned`: dynamic programming over the states that a Lagrangian bound cannot rule out."""
