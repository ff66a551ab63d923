"""A problem written exactly, as a graph of states or as an integer program, and the solvers of each."""
