"""What the named rules share: choosing a round, playing a rule, and closing its path into a cycle."""
