"""The checker of statements about every instance up to a size. Start reading at `proof.py`.

It lists the cases itself, and counts in integers and fractions. The mathematics is in
`docs/mathematics/statements.md`.
"""
