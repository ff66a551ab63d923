"""The relaxation with its rows written out, so that a user can change it or bring a solution of their own.

`rows` says which rows and feasible sets the relaxation of a problem has. `program` states them in CVXPY, and
solves them together with a user's constraints. `points` tests a given solution against them. Both call
`separation` where the rows are too many to list. `bound` proves the value of the unchanged program.
"""
