"""Pipes as an asset: they can be kept, cleaned, laid new, duplicated or left out."""
