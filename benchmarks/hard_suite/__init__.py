"""How hard the planted families are, for our methods and for hand-written models on HiGHS and CP-SAT."""
