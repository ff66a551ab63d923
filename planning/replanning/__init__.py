"""Adjustments for plans that follow one another: to catch up, look ahead, change little and share evenly."""
