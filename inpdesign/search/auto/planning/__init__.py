"""Decides which task `auto` does next, and when it stops."""
