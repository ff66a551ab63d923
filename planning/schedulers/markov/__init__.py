"""Policies as functions of the state, and their values: by a cycle, a Markov chain or a simulation.

A *policy* chooses the arms of one round from the *state*: which arms are free, how long ago each was played,
and which round it is. An arm is *free* if no earlier play still blocks it, and its *age* is the number of
rounds since its last play. Rounds count from 1 here, as they do for users.
"""
