"""The learning policies. Each can be used live, round by round, or simulated in a compiled loop."""
