"""Looks depth first for a cycle that loses nothing at the bound's prices, or that is never late."""
