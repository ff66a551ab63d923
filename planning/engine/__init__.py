"""One holder of the best answer, steps that improve it, and the loop that shares out their work."""
