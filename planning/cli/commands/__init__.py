"""A module for each command.

Each defines `command`, a function or a Typer group, and perhaps `EPILOG`, the text that ends its help.
"""
