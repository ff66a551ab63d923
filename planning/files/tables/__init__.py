"""Reads CSV, TSV, xlsx and data frames into tables whose columns have roles, and writes workbooks."""
