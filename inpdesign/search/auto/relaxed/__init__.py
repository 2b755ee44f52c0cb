"""The relaxed search, among blends (see `linear/sizing.py`) instead of whole options."""
