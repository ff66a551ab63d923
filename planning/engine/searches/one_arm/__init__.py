"""Searches in which one arm at a time chooses all its rounds, while the other arms' plays stay fixed.

`step` holds the engine's steps, and `schedules` chooses the lengths to search. The two searches are `admm`
and `annealing`, and both use the dynamic program in `spacing`. `multipliers` and `round_set` extend ADMM to
quotas and to set functions.
"""
