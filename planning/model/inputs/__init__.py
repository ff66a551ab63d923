"""Turns what a Python user passes (lists, mappings, data frames) into checked values for each arm."""
