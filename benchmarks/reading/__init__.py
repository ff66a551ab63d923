"""How the time to read a table grows with its rows and its columns."""
