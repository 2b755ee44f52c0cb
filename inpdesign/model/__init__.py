"""The user's network as a whole: its graph, its state today, and its place in an edited copy."""
