"""The step `time-indexed lp`: the LP with a variable for each arm and round."""
