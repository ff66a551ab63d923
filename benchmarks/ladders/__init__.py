"""Measurements of the method `ladder`, and a test by machine of its theorems for one play a round."""
