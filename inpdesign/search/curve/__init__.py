"""Curves of cost against what it buys. See docs/curve-search.md."""
