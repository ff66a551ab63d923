"""Plumbing that `relaxations`, `planning` and `reductions` share. Nothing here is public."""
