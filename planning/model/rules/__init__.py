"""What ties a problem to time: its history, quotas, factors and dates."""
