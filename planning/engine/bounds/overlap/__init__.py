"""The step `overlap`: a bound that is tighter than the LP's, because it sees that arms must collide.

A *group* is a few competing arms, which are solved together exactly. Groups may overlap. Any split of the
rewards among the groups gives a true bound, and Dantzig-Wolfe column generation looks for the best split.

- `step` decides when to add groups, and `proposals` says which ones to try.
- `column_generation` alternates between the LP in `master` and the subproblems in `group`.
- `split` turns that LP's duals into a bound and a certificate.
- `shared_data` holds what all of these need to know about the task.

The mathematics is under "Local groups" in `docs/mathematics/certificates.md`.
"""
