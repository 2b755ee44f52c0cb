"""What the user wrote: the TOML, tables, numbers and units, and catalogues."""
