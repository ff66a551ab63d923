"""A million blocking arms, planned by this tree and by an earlier commit."""
