"""Dynamic programming over arms' ages: one arm at a time, or all together."""
