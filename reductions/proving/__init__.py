"""`prove`: the search for the worst ratio over all instances up to a size, and for a proof of it.

Start reading at `prover.py`; the mathematics is in docs/mathematics/statements.md. No code here has to be
trusted, because the checker in `planning.proofs.trusted.statements` verifies each proof independently.
"""
