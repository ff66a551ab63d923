"""What solvers need to run: the clock, parallel workers, random numbers, and calls to users' code."""
