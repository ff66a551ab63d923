"""Reads and writes instance files, tables and results.

Every error names the file and the place in it, and says how to correct it.
"""
