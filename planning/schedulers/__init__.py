"""The named schedulers: one module for each method of the papers, and for each index policy.

Each such module declares a `Method`, which holds the scheduler, the features that it supports, and its
guarantee. `playing` holds the machinery that they share. `docs/mathematics/schedulers.md` has the theorems.
"""
