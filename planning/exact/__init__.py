"""Kept so that saved policies open. The exact methods are in `planning.methods`."""
