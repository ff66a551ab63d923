"""Ways to build a schedule: one method a module, and the machinery that they share."""
