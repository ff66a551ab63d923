"""One command a module. Each has `command`, a function or a Typer group, and perhaps an `EPILOG`."""
