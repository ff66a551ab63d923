"""How work runs: the clock, workers, random streams, function pointers and users' code."""
