"""Writes the .inp, solves the written file afresh, and builds tables, plots and the report."""
