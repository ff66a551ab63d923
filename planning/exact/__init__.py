"""Proved optima: ILP models and their solvers, and the state-space methods."""
