"""A design's works as projects: why each is needed, and the order in which to build them."""
