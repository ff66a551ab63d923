"""Frees a part of a schedule, and has HiGHS plan that part again."""
