"""The curve of cost against the number of failures."""
