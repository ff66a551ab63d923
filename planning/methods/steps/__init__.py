"""The engine's steps, one to a file. `planning.methods.recipes` lists them."""
