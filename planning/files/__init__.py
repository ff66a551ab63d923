"""Instance files, tables and results. Every error names the file, the place and the mend."""
