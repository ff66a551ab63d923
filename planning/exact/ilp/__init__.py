"""Writes a planning problem as an integer linear program (ILP), and solves it with HiGHS or through PuLP."""
