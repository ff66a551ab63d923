"""Readers for the inputs of the hardness reductions: graphs, set-cover instances and set functions."""
