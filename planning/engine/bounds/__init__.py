"""The steps that lower the upper bound, each with the technique that it runs."""
