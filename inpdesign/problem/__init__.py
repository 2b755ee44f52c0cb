"""Decisions, limits and load cases; from a design to network text and back."""
