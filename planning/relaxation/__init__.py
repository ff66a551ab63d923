"""Picks, and tightens, the relaxation for a problem and a horizon."""
