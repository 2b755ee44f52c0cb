"""Curves of cost against what it buys. See docs/tradeoffs.md."""
