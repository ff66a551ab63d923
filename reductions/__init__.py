"""Hard instances: reductions, tight families and the hunt."""
