"""The checker: all that must be right for a bound to be called verified. Start reading at `bound.py`.

It imports the problem's definition from `model`, and nothing of the solvers. It counts in whole numbers, and
rounds only in the direction that raises the bound.
"""
