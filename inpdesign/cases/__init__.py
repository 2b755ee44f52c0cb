"""Load cases: the demands, times, closures and criteria under which a design is checked."""
