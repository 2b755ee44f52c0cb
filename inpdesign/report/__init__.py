"""Present the findings of a run as pages, tables, maps, plots and sentences."""
