"""Reads the rules that a table states: histories, quotas, separations and factors."""
