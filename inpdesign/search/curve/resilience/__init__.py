"""The curve of cost against the network resilience index."""
