"""The checker: all the code that must be right for a bound to be called verified. Start at `bound.py`.

It imports the problem's definition from `planning.model`, and nothing of the solvers. It counts in integers,
and rounds only in the direction that raises the bound.
"""
