"""Tests whether a result is true.

The package `trusted` is the checker, which proves bounds and shares no code with the solvers. The other
modules test a result's fields, and use the solvers to find hints for the checker.
"""
