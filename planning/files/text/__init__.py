"""Turns bytes into values: it opens files, and parses strict JSON and dates as people type them."""
