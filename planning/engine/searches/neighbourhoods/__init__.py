"""The step `neighbourhoods`: a large neighbourhood search, in which HiGHS replans parts of a schedule."""
