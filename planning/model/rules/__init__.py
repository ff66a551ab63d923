"""The parts of a problem that refer to particular rounds: its history, quotas, factors and dates."""
