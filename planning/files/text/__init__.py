"""From bytes to values: opening a file, strict JSON, and dates as people type them."""
