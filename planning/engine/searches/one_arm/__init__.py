"""Searches in which one arm at a time takes its best rounds."""
