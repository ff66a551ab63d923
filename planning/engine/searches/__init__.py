"""The steps that look for better schedules, each with the technique that it runs."""
