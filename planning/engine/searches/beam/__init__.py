"""Beam search over rounds, guided by prices."""
