"""Findings as a page, tables, maps, plots and words."""
