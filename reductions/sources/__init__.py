"""Readers for the source problems that people already have."""
