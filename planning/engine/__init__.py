"""The solver behind `auto`, `exact` and `bound`: a portfolio of searches and bounds that share their results.

Start at `recipes.py`, which lists the steps of each method. `loop.py` runs them, `work_sharing.py` decides
which runs next, and `best.py` holds what they have found. The steps are in `bounds`, `searches` and `exact`.
"""
