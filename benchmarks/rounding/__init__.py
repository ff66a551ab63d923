"""The open relaxation against a model written by hand, and how well `tracking` keeps a floor."""
