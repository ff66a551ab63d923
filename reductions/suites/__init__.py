"""Suites of planted instances on which any solver can be scored.

A *suite* is a folder of *blind* instances, which record nothing but their horizon. Its *key* is a separate
file with each one's family and optimum. An *answer* is a file with a solver's schedule for one instance.
"""
