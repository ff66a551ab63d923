"""Is a result true? `trusted` proves bounds; the rest checks a result's fields, and finds hints."""
