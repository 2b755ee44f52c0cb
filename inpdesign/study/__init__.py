"""A run from start to finish, and its result and folder."""
