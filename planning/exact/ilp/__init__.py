"""A problem written as rows, and the solvers that take them."""
