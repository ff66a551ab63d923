"""How a schedule is improved."""
