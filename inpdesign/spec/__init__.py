"""Reads what the user wrote: the TOML spec, tables, numbers with units, and catalogues."""
