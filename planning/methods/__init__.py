"""The registry of methods, `auto`, and `plan` and `compare`, which run them."""
