"""Reads saved results, and writes a result as a workbook or a calendar."""
