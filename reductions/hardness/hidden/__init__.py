"""Planted families whose optimum is known, but which solvers do not find.

In each, the planted schedule wastes nothing, so it meets a bound that needs only counting. *Decoys* are
further sets, edges, tasks or rests that look like the planted ones. `decoys` is their number for each planted
one, and its default is in the family's hard region, which `python -m benchmarks.hard_suite.sweep` measures.

The first line of each generator's docstring is its entry in `banditplan generate planted --help`.
"""
