"""The search among blends: designs in which a pipe may lie between two sizes."""
