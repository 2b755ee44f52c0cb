"""The search among designs of whole options."""
