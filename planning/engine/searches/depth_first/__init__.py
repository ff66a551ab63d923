"""The step `depth first`: a search for a cycle that earns the relaxation's bound, or meets every deadline."""
