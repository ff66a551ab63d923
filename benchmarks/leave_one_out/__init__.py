"""What each of the engine's steps, and each of its rules for sharing work, is worth."""
