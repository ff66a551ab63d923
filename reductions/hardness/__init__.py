"""Reductions from NP-hard problems to planning problems, and generators of instances with a known answer.

Start at `base.py`. The shortest reduction is `max_cover.py`. `planting.py` lists the planted families, and
`levels.py` says which of their instances a suite holds.
"""
