"""The entry points `plan`, `compare`, `upper_bound` and `OpenModel`, and the registry of planning methods."""
