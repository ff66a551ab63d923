"""What each named rule plays: a module per method of the papers, and per index."""
